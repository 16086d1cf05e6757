import { createCipheriv, createDecipheriv } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { type Address, formatAddress } from '../../proto/address.ts';
import { limits } from '../../proto/limits.ts';
import { chainOf } from '../../proto/tls/verification.ts';
import { ReplayWindow } from './replay-window.ts';

const MARK = 0xd7;
/** The mark, and the id of the key. */
const LABEL_BYTES = 6;
const HEADER_BYTES = LABEL_BYTES + 4;
const TAG_BYTES = 12;
const KEY_BYTES = 32;
const CIPHER = 'aes-256-gcm';
const RENEW_AFTER_MS = 5 * 60_000;
const KEY_LIFETIME_MS = 2 * RENEW_AFTER_MS;
const EXCHANGE_PAUSE_MS = 250;
const WAITING_DATAGRAMS = 8;
const ADDRESSES = 4 * limits.expectedMembers;

/** The answer to a datagram in the clear. Like a bare label, it is shorter than what it answers, and never answered. */
export const TLS_NOTICE = Buffer.from('TLS!');

/** What two members share after one handshake. */
interface PairKey {
  readonly label: Buffer;
  readonly sending: Buffer;
  readonly receiving: Buffer;
  /** The certificates that the other side showed. */
  readonly chain: readonly Buffer[];
  readonly madeAt: number;
  readonly seen: ReplayWindow;
  sent: number;
  /** The way that the latest datagram under it went. */
  lastRoute?: Route;
}

interface Route {
  readonly to: Address;
  key: PairKey | undefined;
  readonly waiting: Uint8Array[];
  /** Infinite while an exchange is under way. */
  nextExchangeAt: number;
}

export interface DatagramHost {
  transmit(to: Address, bytes: Uint8Array): void;
  /** Has a mutual handshake with that address, and calls `agreed` if each side accepts the other. It never rejects. */
  exchange(to: Address, agreed: (socket: TLSSocket) => void): Promise<void>;
  heardInTheClear(from: Address): void;
}

/**
 * Extends mutual TLS to datagrams. Each is encrypted with a key that its two ends drew from a handshake between them,
 * so the cluster secret alone lets nobody gossip. Each opens once, since its source address decides which key we send there.
 */
export class DatagramKeys {
  readonly #host: DatagramHost;
  readonly #keys = new LRUCache<number, PairKey>({ max: 4 * ADDRESSES });
  readonly #routes = new LRUCache<string, Route>({ max: ADDRESSES });

  constructor(host: DatagramHost) {
    this.#host = host;
  }

  /** `to` has an IP address. The first datagrams for it wait for the handshake. */
  send(to: Address, bytes: Uint8Array): void {
    const route = this.#routeTo(to);
    const age = ageOf(route.key);
    if (age < KEY_LIFETIME_MS) this.#transmit(route, route.key!, bytes);
    if (performance.now() >= route.nextExchangeAt && age >= RENEW_AFTER_MS) this.#exchange(route);
    if (age >= KEY_LIFETIME_MS && route.nextExchangeAt === Infinity && route.waiting.length < WAITING_DATAGRAMS) {
      route.waiting.push(bytes);
    }
  }

  /** What a member sent, or undefined. */
  open(from: Address, datagram: Buffer): Uint8Array | undefined {
    if (datagram.length === LABEL_BYTES) this.#forgotten(datagram);
    if (datagram.length < HEADER_BYTES + TAG_BYTES) return undefined;
    if (datagram[0] !== MARK) {
      this.#host.heardInTheClear(from);
      this.#host.transmit(from, TLS_NOTICE);
      return undefined;
    }
    const key = this.#keys.get(idOf(datagram));
    if (key === undefined || ageOf(key) >= KEY_LIFETIME_MS) {
      this.#host.transmit(from, datagram.subarray(0, LABEL_BYTES));
      return undefined;
    }
    const count = datagram.readUInt32BE(LABEL_BYTES);
    const bytes = key.seen.has(count) ? undefined : unseal(key, datagram);
    if (bytes === undefined) return undefined;
    key.seen.add(count);
    // Answers go under the same key, so they need no connection to an address that may be a NAT's.
    const route = this.#routeTo(from);
    if (ageOf(key) < ageOf(route.key)) route.key = key;
    return bytes;
  }

  /** A member has dialled us for a key. */
  accepted(socket: TLSSocket): void {
    this.#draw(socket, 'acceptor');
  }

  /** Forgets the keys of those whose certificates will no longer do. */
  keepOnly(trusted: (chain: readonly Buffer[]) => boolean): void {
    for (const [id, { chain }] of [...this.#keys]) if (!trusted(chain)) this.#keys.delete(id);
    for (const [name, { key }] of [...this.#routes]) {
      if (key === undefined || !this.#keys.has(idOf(key.label))) this.#routes.delete(name);
    }
  }

  #transmit(route: Route, key: PairKey, bytes: Uint8Array): void {
    key.lastRoute = route;
    this.#host.transmit(route.to, seal(key, bytes));
  }

  #exchange(route: Route): void {
    route.nextExchangeAt = Infinity;
    const agreed = (socket: TLSSocket): void => {
      route.key = this.#draw(socket, 'dialler');
      for (const bytes of route.waiting) this.#transmit(route, route.key, bytes);
      route.waiting.length = 0;
    };
    void this.#host.exchange(route.to, agreed).then(() => {
      route.waiting.length = 0;
      route.nextExchangeAt = performance.now() + EXCHANGE_PAUSE_MS;
    });
  }

  /**
   * The other side has sent our label back, most likely because it has restarted. The label says who that is: a host
   * with several addresses may answer from another than we wrote to.
   */
  #forgotten(label: Buffer): void {
    const route = this.#keys.peek(idOf(label))?.lastRoute;
    if (!route?.key?.label.equals(label)) return;
    // Anyone on the path could have sent this, so the key serves until there is another.
    if (performance.now() >= route.nextExchangeAt) this.#exchange(route);
  }

  #draw(socket: TLSSocket, role: 'dialler' | 'acceptor'): PairKey {
    const length = 2 * KEY_BYTES + LABEL_BYTES;
    const material = socket.exportKeyingMaterial(length, 'EXPERIMENTAL tessera datagrams', Buffer.alloc(0));
    const [first, second] = [material.subarray(0, KEY_BYTES), material.subarray(KEY_BYTES, 2 * KEY_BYTES)];
    const [sending, receiving] = role === 'dialler' ? [first, second] : [second, first];
    const label = material.subarray(2 * KEY_BYTES).fill(MARK, 0, 1);
    // A node that is among its own seeds holds both ends of one handshake, and has to read what it sends.
    const itself = this.#keys.get(idOf(label))?.receiving.equals(sending) === true;
    const fresh = { madeAt: performance.now(), seen: new ReplayWindow(), sent: 0 };
    const chain = chainOf(socket.getPeerCertificate(true));
    const key = { label, sending, receiving: itself ? sending : receiving, chain, ...fresh };
    this.#dropExpired();
    this.#keys.set(idOf(label), key);
    return key;
  }

  /** Renewals would otherwise fill the cache with keys that open nothing but recordings. */
  #dropExpired(): void {
    const keys = this.#keys;
    while (keys.size > 0 && ageOf(keys.rvalues().next().value!) >= KEY_LIFETIME_MS) keys.pop();
  }

  #routeTo(address: Address): Route {
    const name = formatAddress(address);
    const route = this.#routes.get(name) ?? { to: address, key: undefined, waiting: [], nextExchangeAt: 0 };
    this.#routes.set(name, route);
    return route;
  }
}

const ageOf = (key: PairKey | undefined): number => (key ? performance.now() - key.madeAt : Infinity);
const idOf = (labelled: Buffer): number => labelled.readUIntBE(1, LABEL_BYTES - 1);

/** The header is the nonce. Its count cannot come round within a key's lifetime. */
const nonceOf = (datagram: Buffer): Buffer => Buffer.concat([datagram.subarray(0, HEADER_BYTES)], 12);

function seal(key: PairKey, bytes: Uint8Array): Buffer {
  const header = Buffer.concat([key.label], HEADER_BYTES);
  header.writeUInt32BE(++key.sent, LABEL_BYTES);
  const cipher = createCipheriv(CIPHER, key.sending, nonceOf(header), { authTagLength: TAG_BYTES });
  return Buffer.concat([header, cipher.update(bytes), cipher.final(), cipher.getAuthTag()]);
}

function unseal(key: PairKey, datagram: Buffer): Buffer | undefined {
  const decipher = createDecipheriv(CIPHER, key.receiving, nonceOf(datagram), { authTagLength: TAG_BYTES });
  decipher.setAuthTag(datagram.subarray(-TAG_BYTES));
  try {
    return Buffer.concat([decipher.update(datagram.subarray(HEADER_BYTES, -TAG_BYTES)), decipher.final()]);
  } catch {
    return undefined;
  }
}
