import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import type { Clock } from '../../../proto/clock.ts';
import { limits } from '../../../proto/limits.ts';

const SERIAL_BYTES = 6;
const BODY_BYTES = 12;
const MAC_BYTES = 18;
/** Requests on several connections overtake each other. A count may be this far behind the highest. */
const WINDOW = 32;

interface Use {
  highest: number;
  /** Bit n is set if the count `highest - n` has been used. */
  seen: number;
}

/** HTTP Digest's nonces. They are signed, so that one takes memory only once it has come back with the right password. */
export class Nonces {
  readonly #key = randomBytes(32);
  readonly #clock: Clock;
  readonly #capacity: number;
  readonly #startedAt: number;
  readonly #uses = new Map<number, Use>();
  #serial = 0;
  /** Up to this serial number, a nonce that has no entry may have had one. */
  #forgotten = 0;

  constructor(clock: Clock, capacity: number = limits.digestNonces) {
    this.#clock = clock;
    this.#capacity = capacity;
    this.#startedAt = clock.now();
  }

  issue(): string {
    const body = Buffer.alloc(BODY_BYTES);
    body.writeUIntBE(++this.#serial, 0, SERIAL_BYTES);
    body.writeUIntBE(this.#elapsedMs(), SERIAL_BYTES, BODY_BYTES - SERIAL_BYTES);
    return Buffer.concat([body, this.#sign(body)]).toString('base64url');
  }

  /** A nonce of another node, or from before a restart, is `stale` like an old one. */
  spend(nonce: string, count: number): 'fresh' | 'stale' | 'replayed' {
    const bytes = Buffer.from(nonce, 'base64url');
    const body = bytes.subarray(0, BODY_BYTES);
    if (bytes.length !== BODY_BYTES + MAC_BYTES || !timingSafeEqual(this.#sign(body), bytes.subarray(BODY_BYTES)))
      return 'stale';
    if (this.#elapsedMs() - body.readUIntBE(SERIAL_BYTES, BODY_BYTES - SERIAL_BYTES) >= limits.digestNonceMs)
      return 'stale';
    const serial = body.readUIntBE(0, SERIAL_BYTES);
    const use = this.#uses.get(serial);
    if (use) return advance(use, count);
    if (serial <= this.#forgotten) return 'stale';
    if (this.#uses.size >= this.#capacity) {
      const oldest = this.#uses.keys().next().value!;
      this.#uses.delete(oldest);
      this.#forgotten = Math.max(this.#forgotten, oldest);
    }
    this.#uses.set(serial, { highest: count, seen: 1 });
    return 'fresh';
  }

  #elapsedMs(): number {
    return Math.floor(this.#clock.now() - this.#startedAt);
  }

  #sign(body: Buffer): Buffer {
    return createHmac('sha256', this.#key).update(body).digest().subarray(0, MAC_BYTES);
  }
}

function advance(use: Use, count: number): 'fresh' | 'stale' | 'replayed' {
  const behind = use.highest - count;
  if (behind >= WINDOW) return 'stale';
  if (behind < 0) {
    use.seen = -behind < WINDOW ? (use.seen << -behind) | 1 : 1;
    use.highest = count;
  } else if (use.seen & (1 << behind)) return 'replayed';
  else use.seen |= 1 << behind;
  return 'fresh';
}
