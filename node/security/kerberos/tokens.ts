import { UnauthenticatedError } from '../../../proto/errors.ts';
import { Der, malformed, Tag } from './der.ts';

const KERBEROS = Buffer.from('2a864886f712010202', 'hex');
const SPNEGO = Buffer.from('2b0601050502', 'hex');
const AP_REQ = { id: 0x0100, message: 14 };
const AP_REP = { id: 0x0200, message: 15 };

/** RFC 4120's EncryptedData. */
export interface Sealed {
  readonly type: number;
  readonly bytes: Buffer;
}

/** What a client's first token holds. */
export interface TicketRequest {
  readonly ticket: Sealed;
  readonly authenticator: Sealed;
}

/** Takes a token of Kerberos, or one of SPNEGO that leads with Kerberos. */
export function parseRequest(token: Buffer): TicketRequest {
  if (token[0] !== Tag.application) throw notKerberos();
  const request = messageIn(isSpnego(token) ? firstChoiceIn(token) : token, AP_REQ);
  return { ticket: sealed(request.field(3).message(1).field(3)), authenticator: sealed(request.field(4)) };
}

export function parseReply(token: Buffer): Sealed {
  return sealed(messageIn(token, AP_REP).field(2));
}

export function isSpnego(token: Buffer): boolean {
  return mechanismOf(token).content.equals(SPNEGO);
}

/** Puts back the header that names the mechanism, which GS2 leaves out. */
export function framed(inner: Buffer): Buffer {
  return Der.encode(Tag.application, Buffer.concat([Der.encode(Tag.oid, KERBEROS), inner]));
}

function mechanismOf(token: Buffer): Der {
  return new Der(new Der(token).contentAs(Tag.application));
}

function firstChoiceIn(token: Buffer): Buffer {
  const choice = new Der(new Der(mechanismOf(token).rest).contentAs(Tag.field)).optional(2)?.octets;
  if (choice?.[0] !== Tag.application) throw notKerberos();
  return choice;
}

function messageIn(token: Buffer, { id, message }: typeof AP_REQ): Der {
  const mechanism = mechanismOf(token);
  if (!mechanism.contentAs(Tag.oid).equals(KERBEROS)) throw notKerberos();
  if (mechanism.rest.length < 2 || mechanism.rest.readUInt16BE() !== id) throw malformed();
  return new Der(mechanism.rest.subarray(2)).message(message);
}

function sealed(data: Der): Sealed {
  return { type: data.field(0).integer, bytes: data.field(2).octets };
}

function notKerberos(): UnauthenticatedError {
  return new UnauthenticatedError(
    'The token holds no Kerberos ticket. A client that has none may have fallen back on NTLM.',
  );
}
