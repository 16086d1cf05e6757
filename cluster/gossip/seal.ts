import { createCipheriv, createDecipheriv, createHmac, createSecretKey, type KeyObject } from 'node:crypto';
import { asBuffer } from '../../proto/wire/reader.ts';
import type { ClusterKey, Keyring } from '../keyring.ts';
import type { Random } from '../runtime/runtime.ts';
import { contactCache } from './contact-cache.ts';

/** Fits the usual MTU with room for a tunnel's headers, so that no datagram is fragmented. */
export const MAX_DATAGRAM_BYTES = 1400;

const CIPHER = 'aes-256-gcm';
const MAGIC = 0x54;
const SESSION_BYTES = 16;
/** Lasts 890 years at 10,000 datagrams a second. Writing a larger one throws, so it never wraps. */
const SERIAL_BYTES = 6;
const SERIAL_AT = 1 + SESSION_BYTES;
const HEADER_BYTES = SERIAL_AT + SERIAL_BYTES;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export const MAX_SEALED_BYTES = MAX_DATAGRAM_BYTES - HEADER_BYTES - TAG_BYTES;

/** Says "I cannot open that". It tells a stranger nothing, and is shorter than anything that it answers. */
export const UNREADABLE_NOTICE: Uint8Array = Uint8Array.of(MAGIC, 0);

export interface Opened {
  /** Names one run of the sender. */
  readonly session: string;
  /** Counts the datagrams of that session, whoever they were for. */
  readonly serial: number;
  readonly content: Buffer;
}

/**
 * Encrypts datagrams and opens them: a magic byte, the session, the serial, and the content under AES-256-GCM.
 *
 * A session is 128 random bits drawn at each start, and has a key of its own, derived from it and the cluster's. The
 * nonce is the serial. So none repeats under a key, and nothing has to be stored. The magic byte is compared, and a
 * change to the session or the serial changes the key or the nonce, so the tag covers the header too.
 */
export class Seal {
  readonly #keyring: Keyring;
  readonly #session: Uint8Array;
  /** Only a datagram that opens adds to it, so a stranger evicts nothing. */
  readonly #sessionKeys = contactCache<KeyObject>();
  readonly #nonce = Buffer.alloc(NONCE_BYTES);
  #key: KeyObject;
  #serial = 0;

  constructor(keyring: Keyring, random: Random) {
    this.#keyring = keyring;
    this.#session = random.bytes(SESSION_BYTES);
    this.#key = sessionKey(keyring.inUse, this.#session);
    keyring.changed.on(() => {
      // The serial runs on, because a key that was in use before may come back.
      this.#key = sessionKey(keyring.inUse, this.#session);
      this.#sessionKeys.clear();
    });
  }

  /** The serial of the datagram that was closed last. */
  get serial(): number {
    return this.#serial;
  }

  close(content: Uint8Array): Uint8Array {
    const serial = ++this.#serial;
    const cipher = createCipheriv(CIPHER, this.#key, this.#nonceOf(serial));
    const datagram = Buffer.allocUnsafe(HEADER_BYTES + content.length + TAG_BYTES);
    datagram[0] = MAGIC;
    datagram.set(this.#session, 1);
    datagram.writeUIntBE(serial, SERIAL_AT, SERIAL_BYTES);
    datagram.set(cipher.update(content), HEADER_BYTES);
    cipher.final();
    datagram.set(cipher.getAuthTag(), HEADER_BYTES + content.length);
    return datagram;
  }

  /**
   * `unreadable` is damaged or under a key that we lack, and `notice` says the same of one of ours. Undefined is not
   * gossip at all. Opening says nothing of whether a datagram has been seen before.
   */
  open(bytes: Uint8Array): Opened | 'unreadable' | 'notice' | undefined {
    const datagram = asBuffer(bytes);
    if (datagram[0] !== MAGIC || datagram.length > MAX_DATAGRAM_BYTES) return undefined;
    if (datagram.length < HEADER_BYTES + TAG_BYTES) return datagram.equals(UNREADABLE_NOTICE) ? 'notice' : undefined;
    const session = datagram.toString('latin1', 1, SERIAL_AT);
    const serial = datagram.readUIntBE(SERIAL_AT, SERIAL_BYTES);
    const known = this.#sessionKeys.get(session);
    const content = (known && this.#decrypt(datagram, serial, known)) ?? this.#tryEachKey(datagram, session, serial);
    return content ? { session, serial, content } : 'unreadable';
  }

  #tryEachKey(datagram: Buffer, session: string, serial: number): Buffer | undefined {
    for (const accepted of this.#keyring.accepted) {
      const key = sessionKey(accepted, datagram.subarray(1, SERIAL_AT));
      const content = this.#decrypt(datagram, serial, key);
      if (content === undefined) continue;
      this.#sessionKeys.set(session, key);
      return content;
    }
    return undefined;
  }

  #decrypt(datagram: Buffer, serial: number, key: KeyObject): Buffer | undefined {
    const decipher = createDecipheriv(CIPHER, key, this.#nonceOf(serial), { authTagLength: TAG_BYTES });
    decipher.setAuthTag(datagram.subarray(-TAG_BYTES));
    const content = decipher.update(datagram.subarray(HEADER_BYTES, -TAG_BYTES));
    try {
      decipher.final();
      return content;
    } catch {
      return undefined;
    }
  }

  #nonceOf(serial: number): Buffer {
    this.#nonce.writeUIntBE(serial, NONCE_BYTES - SERIAL_BYTES, SERIAL_BYTES);
    return this.#nonce;
  }
}

function sessionKey({ gossip }: ClusterKey, session: Uint8Array): KeyObject {
  return createSecretKey(createHmac('sha256', gossip).update(session).digest());
}
