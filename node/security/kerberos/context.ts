import { createHash, timingSafeEqual } from 'node:crypto';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import { Der, malformed } from './der.ts';
import { isAes, Key, notAes } from './key.ts';
import type { KeytabEntry } from './keytab.ts';
import { parseReply, type Sealed, type TicketRequest } from './tokens.ts';

/** The key usages of RFC 4120 and RFC 4121. */
const Usage = { ticket: 2, authenticator: 11, reply: 12, acceptorWrap: 22, initiatorWrap: 24 } as const;
const Message = { authenticator: 2, ticket: 3, reply: 27 } as const;
const Flag = { fromAcceptor: 1, acceptorKey: 4 } as const;
const GSS_CHECKSUM = 0x8003;
const HEADER_BYTES = 16;

/** RFC 5801 says that the bindings' unused address type is 0. Java writes 255. */
const NO_ADDRESS_TYPES = [0, 255];

/**
 * What the `kerberos` package does not show of a ticket that it has accepted: when it ends, its channel bindings, and
 * the keys for wrapping. Whatever is read here can only refuse a login that the system's library has allowed.
 */
export class Context {
  /** On the wall clock. */
  readonly expiresAt: number;
  readonly #sessionKey: Key;
  readonly #authenticator: Der;

  /** Takes the keys of the service that the ticket is for. There may be several versions. */
  constructor({ ticket, authenticator }: TicketRequest, keys: readonly KeytabEntry[]) {
    if (!isAes(ticket.type)) throw notAes(ticket.type);
    const candidates = keys.filter(({ type }) => type === ticket.type).map(({ type, key }) => new Key(type, key));
    const contents = open(ticket, candidates, Usage.ticket).message(Message.ticket);
    this.expiresAt = contents.field(7).time;
    this.#sessionKey = keyIn(contents.field(1));
    this.#authenticator = open(authenticator, [this.#sessionKey], Usage.authenticator).message(Message.authenticator);
  }

  /** Whether the client gave exactly this as the application's data in its channel bindings. */
  isBoundTo(data: Buffer): boolean {
    const checksum = this.#authenticator.optional(3);
    if (checksum?.field(0).integer !== GSS_CHECKSUM) return false;
    const given = checksum.field(1).octets.subarray(4, 20);
    return NO_ADDRESS_TYPES.some((addressType) => {
      const numbers = Buffer.alloc(20);
      for (const [index, number] of [addressType, 0, addressType, 0, data.length].entries()) {
        numbers.writeUInt32LE(number, 4 * index);
      }
      return createHash('md5').update(numbers).update(data).digest().equals(given);
    });
  }

  /** `reply` is the token that the library answered with, if the client asked for one. */
  wrapping(reply: Buffer | undefined): Wrapping {
    const answer = reply && open(parseReply(reply), [this.#sessionKey], Usage.reply).message(Message.reply);
    const [acceptorKey, initiatorKey] = [answer?.optional(2), this.#authenticator.optional(6)];
    const subkey = acceptorKey ?? initiatorKey;
    const theirs = this.#authenticator.optional(7)?.integer ?? 0;
    const ours = answer ? (answer.optional(3)?.integer ?? 0) : theirs;
    return new Wrapping(subkey ? keyIn(subkey) : this.#sessionKey, acceptorKey ? Flag.acceptorKey : 0, ours, theirs);
  }
}

/** RFC 4121's Wrap tokens without confidentiality. It serves for one message each way, which is all that SASL sends. */
export class Wrapping {
  readonly #key: Key;
  readonly #ourHeader: Buffer;
  readonly #theirHeader: Buffer;

  constructor(key: Key, flags: number, ourSequence: number, theirSequence: number) {
    this.#key = key;
    this.#ourHeader = header(flags | Flag.fromAcceptor, ourSequence);
    this.#theirHeader = header(flags, theirSequence);
  }

  wrap(message: Buffer): Buffer {
    const checksum = this.#key.checksum(Usage.acceptorWrap, Buffer.concat([message, this.#ourHeader]));
    const token = Buffer.concat([this.#ourHeader, message, checksum]);
    token.writeUInt16BE(checksum.length, 4);
    return token;
  }

  unwrap(token: Buffer): Buffer {
    const { checksumBytes } = this.#key;
    if (token.length < HEADER_BYTES + checksumBytes || token.readUInt16BE(4) !== checksumBytes) throw malformed();
    const rotated = token.subarray(HEADER_BYTES);
    const turn = token.readUInt16BE(6) % rotated.length;
    const body = Buffer.concat([rotated.subarray(turn), rotated.subarray(0, turn)]);
    const message = body.subarray(0, -checksumBytes);
    const expected = this.#key.checksum(Usage.initiatorWrap, Buffer.concat([message, this.#theirHeader]));
    const isNext = Buffer.from(token.subarray(0, HEADER_BYTES)).fill(0, 4, 8).equals(this.#theirHeader);
    if (isNext && timingSafeEqual(expected, body.subarray(-checksumBytes))) return message;
    throw new UnauthenticatedError("The client's last message is not signed with the key of its ticket.");
  }
}

/** As it is signed: without the checksum's length and the rotation. */
function header(flags: number, sequence: number): Buffer {
  const bytes = Buffer.alloc(HEADER_BYTES);
  bytes.set([0x05, 0x04, flags, 0xff]);
  bytes.writeUInt32BE(sequence >>> 0, 12);
  return bytes;
}

function open({ bytes }: Sealed, keys: readonly Key[], usage: number): Der {
  for (const key of keys) {
    const plain = key.decrypt(usage, bytes);
    if (plain) return new Der(plain);
  }
  throw new UnauthenticatedError('No key in the keytab opens the ticket.');
}

function keyIn(key: Der): Key {
  return new Key(key.field(0).integer, key.field(1).octets);
}
