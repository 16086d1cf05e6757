// What a stranger can say before logging in: SASL messages and Authorization headers.
import assert from 'node:assert/strict';
import {
  readAuthorization,
  readBasic,
  readOAuthBearer,
  readPlain,
  readScramFinal,
  readScramFirst,
} from '../../../node/security/login/messages.ts';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { mutateBytes } from '../mutation/bytes.ts';
import { TextMutator } from '../mutation/text.ts';
import type { Entry } from '../target.ts';

const WORDS = ['\0', '\x01', '%x01', '=2C', '=3D', '=', ',', 'm', 'p', 'y', 'a\u0301\u0323', 'Bearer', 'Session'];

function entry<Output>(
  name: string,
  corpus: string[],
  parse: (message: Buffer) => Output | Promise<Output>,
  check: (output: Output, text: string) => void,
): Entry<Buffer, Output> {
  const mutator = new TextMutator(corpus, { words: WORDS, longest: limits.credentialBytes });
  return {
    name,
    draw(random) {
      const text = random.pick(corpus);
      const message = random.chance(0.7) ? mutator.mutate(text, random) : mutateBytes(Buffer.from(text), random);
      return Buffer.from(message).subarray(0, limits.credentialBytes);
    },
    parse,
    refusals: [UnauthenticatedError],
    check: (output, message) => check(output, message.toString()),
  };
}

export const entries = [
  entry(
    'Authorization',
    [`Basic ${btoa('ann:pen:cil')}`, `basic  ${btoa('zoë:')}`, 'Bearer e30.e30.c2ln', 'Session abc-_'],
    (header) => {
      const { scheme, credentials } = readAuthorization(header.toString('latin1'));
      return { scheme, name: scheme === 'basic' ? readBasic(credentials).name : '' };
    },
    ({ scheme, name }) => assert(scheme !== '' && !scheme.includes(' ') && !name.includes(':')),
  ),
  entry('PLAIN', ['\0ann\0pencil', 'zoë\0zoë\0two words'], readPlain, ({ name, password }, text) => {
    assert(text.endsWith(`\0${name}\0${password}`));
  }),
  entry(
    'first SCRAM message',
    ['n,,n=ann,r=abc+/=', 'y,a=a=2Cb=3D,n=a=2Cb=3D,r=123,x=more'],
    readScramFirst,
    ({ header, bare, name, nonce }, text) => {
      assert.equal(header + bare, text);
      assert(name !== '' && name.length <= limits.userNameLength && /^[!-~]+$/.test(nonce) && !nonce.includes(','));
    },
  ),
  entry(
    'final SCRAM message',
    ['c=biws,r=abc%def,p=cHJvb2Y=', 'c=eSws,r=123,x=more,p=YWJj'],
    readScramFinal,
    ({ withoutProof, nonce }, text) => assert(text.startsWith(`${withoutProof},p=`) && withoutProof.includes(nonce)),
  ),
  entry(
    'OAUTHBEARER',
    ['n,a=ann,\x01host=grid\x01auth=Bearer e30.e30.c2ln\x01\x01', 'n,,%x01,auth=Bearer abc=%x01'],
    readOAuthBearer,
    ({ token }, text) => assert(text.includes(token) && /^\S+$/.test(token)),
  ),
];
