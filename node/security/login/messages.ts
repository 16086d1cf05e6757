import { isUtf8 } from 'node:buffer';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { asBuffer } from '../../../proto/wire/reader.ts';

// Readers of what strangers send. Their errors quote none of it, since any part could be a secret.

export interface NameAndPassword {
  readonly name: string;
  readonly password: string;
}

export interface ScramFirst {
  /** The GS2 header, which the final message has to repeat, and what follows it. */
  readonly header: string;
  readonly bare: string;
  readonly name: string;
  readonly nonce: string;
}

export interface ScramFinal {
  readonly withoutProof: string;
  readonly header: string;
  readonly nonce: string;
  readonly proof: Buffer;
}

const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;
const BEARER = /^bearer +([\w.~+/-]+=*)$/i;
const SEPARATOR = '\x01';
/** Infinispan's clients send the RFC's notation for the separator, letter by letter. */
const SPELT_SEPARATOR = '%x01';

/** The scheme is in lower case. */
export function readAuthorization(header: string): { readonly scheme: string; readonly credentials: string } {
  const text = header.trim();
  const space = text.indexOf(' ');
  if (space < 0) throw malformed('The Authorization header', 'a scheme, a space and credentials');
  return { scheme: text.slice(0, space).toLowerCase(), credentials: text.slice(space).trimStart() };
}

/** RFC 7617. Python's `requests` and old browsers send Latin-1, whatever the challenge asks for. */
export function readBasic(credentials: string): NameAndPassword {
  const bytes = Buffer.from(BASE64.test(credentials) ? credentials : '', 'base64');
  const text = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
  const colon = text.indexOf(':');
  if (colon < 0) throw malformed('What follows Basic', 'name:password in Base64');
  return withinLimits(text.slice(0, colon), text.slice(colon + 1));
}

/** RFC 4616. */
export function readPlain(message: Uint8Array): NameAndPassword {
  const [authzid, name, password, more] = textOf(message).split('\0', 4);
  if (!name || password === undefined || more !== undefined) {
    throw malformed('The PLAIN message', 'an authorization identity, a name and a password, with NUL between them');
  }
  const credentials = withinLimits(name, password);
  checkAuthzid(authzid!, name);
  return credentials;
}

/** RFC 5802. Extensions are ignored, unless they are mandatory. */
export function readScramFirst(message: Uint8Array): ScramFirst {
  const { header, authzid, rest: bare } = readGs2(textOf(message));
  const [, escaped, nonce] = /^n=([^,\0]+),r=([!-+\--~]+)(?:,|$)/.exec(bare) ?? [];
  if (escaped === undefined) throw malformed('The first SCRAM message', 'n,,n=NAME,r=NONCE');
  const { name } = withinLimits(unescaped(escaped));
  checkAuthzid(authzid, name);
  return { header, bare, name, nonce: nonce! };
}

export function readScramFinal(message: Uint8Array): ScramFinal {
  const text = textOf(message);
  const proofAt = text.lastIndexOf(',p=');
  const withoutProof = text.slice(0, Math.max(proofAt, 0));
  const proof = text.slice(proofAt + 3);
  const [, binding, nonce] = /^c=([^,]+),r=([^,]+)(?:,|$)/.exec(withoutProof) ?? [];
  if (binding === undefined || !BASE64.test(binding) || !BASE64.test(proof)) {
    throw malformed('The final SCRAM message', 'c=HEADER,r=NONCE,p=PROOF');
  }
  const header = Buffer.from(binding, 'base64').toString();
  return { withoutProof, header, nonce: nonce!, proof: Buffer.from(proof, 'base64') };
}

/** RFC 7628. */
export function readOAuthBearer(message: Uint8Array): { readonly authzid: string; readonly token: string } {
  const { authzid, rest } = readGs2(textOf(message));
  const pairs = rest.split(rest.includes(SEPARATOR) ? SEPARATOR : SPELT_SEPARATOR);
  // Those clients also put a comma before the pair.
  const auth = pairs.find((pair) => /^,?auth=/.test(pair));
  const token = auth && BEARER.exec(auth.slice(auth.indexOf('=') + 1))?.[1];
  if (!token) throw malformed('The OAUTHBEARER message', 'n,,^Aauth=Bearer TOKEN^A^A');
  return { authzid, token };
}

/** SASL lets a caller ask to act as another. Here nobody may. */
export function checkAuthzid(authzid: string, name: string): void {
  if (authzid === '' || withinLimits(authzid).name.normalize() === name.normalize()) return;
  throw new UnauthenticatedError('The authorization identity must be empty, or the name that logs in.');
}

export function textOf(message: Uint8Array): string {
  if (!isUtf8(message)) throw malformed('The SASL message', 'UTF-8');
  return asBuffer(message).toString();
}

/** RFC 5801. `y` says that the client could bind the channel and thinks that we cannot, which is so. */
export function readGs2(text: string): { readonly header: string; readonly authzid: string; readonly rest: string } {
  if (text.startsWith('p=')) throw new UnauthenticatedError('Channel binding is not supported.');
  const [header, authzid = ''] = /^[ny],(?:a=([^,\0]+))?,/.exec(text) ?? [];
  if (header === undefined) throw malformed('The start of the SASL message', 'a GS2 header, such as n,,');
  return { header, authzid: unescaped(authzid), rest: text.slice(header.length) };
}

/** Normalizing text can take quadratic time, so this comes first. */
function withinLimits(name: string, password = ''): NameAndPassword {
  if (name.length <= limits.userNameLength && password.length <= limits.passwordLength) return { name, password };
  throw new UnauthenticatedError(
    `A name has at most ${limits.userNameLength} characters, and a password ${limits.passwordLength}.`,
  );
}

function unescaped(name: string): string {
  return name.replace(/=(2C|3D)?/gi, (_, code?: string) => {
    if (code === undefined) throw malformed('The name', "written with =2C for ',' and =3D for '='");
    return String.fromCharCode(Number.parseInt(code, 16));
  });
}

function malformed(what: string, expected: string): UnauthenticatedError {
  return new UnauthenticatedError(`${what} is not ${expected}.`);
}
