import { createCipheriv, createDecipheriv, createHmac, timingSafeEqual } from 'node:crypto';
import { UnauthenticatedError } from '../../../proto/errors.ts';

const BLOCK = 16;
const ZEROS = Buffer.alloc(BLOCK);

interface Profile {
  readonly keyBytes: 16 | 32;
  readonly hash: 'sha1' | 'sha256' | 'sha384';
  readonly macBytes: number;
}

/** The encryption types of RFC 3962 and RFC 8009, by number. */
const PROFILES = new Map<number, Profile>([
  [17, { keyBytes: 16, hash: 'sha1', macBytes: 12 }],
  [18, { keyBytes: 32, hash: 'sha1', macBytes: 12 }],
  [19, { keyBytes: 16, hash: 'sha256', macBytes: 16 }],
  [20, { keyBytes: 32, hash: 'sha384', macBytes: 24 }],
]);

const Purpose = { checksum: 0x99, encryption: 0xaa, integrity: 0x55 } as const;

export function isAes(type: number): boolean {
  return PROFILES.has(type);
}

/** A Kerberos AES key. It decrypts and signs: a node never has to encrypt. */
export class Key {
  readonly #profile: Profile;
  readonly #bytes: Buffer;

  constructor(type: number, bytes: Buffer) {
    const profile = PROFILES.get(type);
    if (profile?.keyBytes !== bytes.length) throw notAes(type);
    this.#profile = profile;
    this.#bytes = bytes;
  }

  /** Undefined if it was not encrypted with this key for this usage. */
  decrypt(usage: number, sealed: Buffer): Buffer | undefined {
    const { hash, macBytes } = this.#profile;
    if (sealed.length <= BLOCK + macBytes) return undefined;
    const cipher = sealed.subarray(0, -macBytes);
    const plain = decryptStolen(this.#derive(usage, Purpose.encryption), cipher);
    const mac = this.#mac(usage, Purpose.integrity, hash === 'sha1' ? plain : Buffer.concat([ZEROS, cipher]));
    return timingSafeEqual(mac, sealed.subarray(-macBytes)) ? plain.subarray(BLOCK) : undefined;
  }

  get checksumBytes(): number {
    return this.#profile.macBytes;
  }

  checksum(usage: number, data: Buffer): Buffer {
    return this.#mac(usage, Purpose.checksum, data);
  }

  #mac(usage: number, purpose: number, data: Buffer): Buffer {
    const { hash, macBytes } = this.#profile;
    return createHmac(hash, this.#derive(usage, purpose)).update(data).digest().subarray(0, macBytes);
  }

  #derive(usage: number, purpose: number): Buffer {
    const { keyBytes, hash, macBytes } = this.#profile;
    const label = Buffer.of(0, 0, 0, usage, purpose);
    if (hash === 'sha1') {
      // Each block of the key is the one before it, encrypted.
      const cipher = createCipheriv(`aes-${keyBytes * 8}-cbc`, this.#bytes, foldToBlock(label));
      return cipher.update(Buffer.alloc(keyBytes));
    }
    const bytes = purpose === Purpose.encryption ? keyBytes : macBytes;
    const input = Buffer.of(0, 0, 0, 1, ...label, 0, 0, 0, (bytes * 8) >> 8, (bytes * 8) & 0xff);
    return createHmac(hash, this.#bytes).update(input).digest().subarray(0, bytes);
  }
}

export function notAes(type: number): UnauthenticatedError {
  return new UnauthenticatedError(
    `The ticket uses encryption type ${type}. Only AES is accepted: give the service AES keys.`,
  );
}

/** The n-fold of RFC 3961, from 40 bits to 128: sixteen copies, each turned 13 bits further, in a ones' complement sum. */
function foldToBlock(label: Buffer): Buffer {
  const value = BigInt(label.readUIntBE(0, 5));
  let copies = 0n;
  for (let copy = 0n; copy < 16n; copy++) {
    const turn = (13n * copy) % 40n;
    copies = (copies << 40n) | BigInt.asUintN(40, (value >> turn) | (value << (40n - turn)));
  }
  while (copies >> 128n > 0n) copies = (copies >> 128n) + BigInt.asUintN(128, copies);
  return Buffer.from(copies.toString(16).padStart(2 * BLOCK, '0'), 'hex');
}

/** CBC with ciphertext stealing, for more than one block. The last two are swapped, and the one that ends up last is cut. */
function decryptStolen(key: Buffer, cipher: Buffer): Buffer {
  const cbc = (blocks: Buffer): Buffer =>
    createDecipheriv(`aes-${key.length * 8}-cbc`, key, ZEROS)
      .setAutoPadding(false)
      .update(blocks);
  const cutAt = cipher.length - (cipher.length % BLOCK || BLOCK);
  const [cut, last] = [cipher.subarray(cutAt), cipher.subarray(cutAt - BLOCK, cutAt)];
  const stolen = cbc(last).subarray(cut.length);
  return cbc(Buffer.concat([cipher.subarray(0, cutAt - BLOCK), cut, stolen, last])).subarray(0, cipher.length);
}
