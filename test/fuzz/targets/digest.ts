import assert from 'node:assert/strict';
import { Directives } from '../../../node/security/digest/directives.ts';
import { digestSecrets, httpResponse, saslResponse } from '../../../node/security/digest/hashes.ts';
import { digestMethods } from '../../../node/security/digest/methods.ts';
import { StaleChallengeError } from '../../../node/security/login/mechanism.ts';
import { systemClock } from '../../../proto/clock.ts';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { TextMutator } from '../mutation/text.ts';
import type { Entry } from '../target.ts';

const digest = digestSecrets('admin', 'password');
const secret = Buffer.from(digest.md5[0], 'base64');
const directory = {
  userNamed: (name: string) => (name === 'admin' ? { name, stamp: '', verifiers: { digest } } : undefined),
};
const { mechanisms, schemes } = digestMethods({ directory, clock: systemClock } as never);
const attempt = { address: '', names() {}, request: { method: 'GET', target: '/a?b=c' } };
const proof = { nonce: 'NONCE', count: '00000001', clientNonce: 'c/+=', uri: '/a?b=c' };

const COMMON = 'realm="default", nonce="NONCE",nc=00000001,cnonce="c/+=", qop=auth';
const SASL = `charset=utf-8,username="admin",${COMMON},digest-uri="hotrod/infinispan",maxbuf=65536,response=RESPONSE`;
const HTTP = ['username="ad\\min"', "username*=UTF-8'en'%61dmin"].map(
  (user) => `${user}, ${COMMON}, uri="/a?b=c", algorithm=MD5, response="${httpResponse('md5', secret, 'GET', proof)}"`,
);
const mutator = new TextMutator([SASL, ...HTTP], {
  words: ['authzid', 'userhash'],
  longest: limits.digestResponseBytes,
});
const refusals = [UnauthenticatedError];

export const entries: Entry[] = [
  {
    name: 'SASL response',
    draw: (random) => mutator.mutate(SASL, random),
    async parse(text: string) {
      const exchange = mechanisms.at(-1).start(attempt);
      const { challenge } = (await exchange.step(Buffer.of())) as { challenge: Buffer };
      const nonce = new Directives(`${challenge}`).required('nonce');
      const response = saslResponse('md5', secret, 'AUTHENTICATE', { ...proof, nonce, uri: 'hotrod/infinispan' });
      return exchange.step(Buffer.from(text.replace('NONCE', nonce).replace('RESPONSE', response)));
    },
    refusals,
    check: ({ identity }) => assert.equal(identity.name, 'admin'),
  },
  {
    name: 'HTTP header',
    draw: (random) => mutator.mutate(random.pick(HTTP), random),
    // The nonce is not one of the node's, so the best that a header can be is stale.
    parse: (text: string) =>
      schemes[0]
        .verify(text, attempt)
        .catch((error) => (error instanceof StaleChallengeError ? 'stale' : Promise.reject(error))),
    refusals,
    check: (outcome) => assert.equal(outcome, 'stale'),
  },
];
