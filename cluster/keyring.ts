import assert from 'node:assert';
import { createHmac, scrypt } from 'node:crypto';
import { Signal } from '../proto/signal.ts';

/**
 * One captured datagram lets its holder test guesses at the secret, so each guess is made to cost 32 MiB and about a
 * tenth of a second. The salt is fixed: a node needs the key before it has heard of any cluster.
 */
const STRETCH = { N: 2 ** 15, r: 8, p: 1, maxmem: 64 * 1024 * 1024 };
const SALT = 'tessera cluster secret';
const KEY_BYTES = 32;

/** What one cluster secret opens. Each protocol has a key of its own, so nothing made in one is valid in the other. */
export class ClusterKey {
  /** The key of a cluster without a secret. Everybody knows it. */
  static readonly none = new ClusterKey(new Uint8Array(KEY_BYTES));
  readonly gossip: Buffer;
  readonly handshake: Buffer;

  constructor(material: Uint8Array) {
    this.gossip = createHmac('sha256', material).update('tessera gossip').digest();
    this.handshake = createHmac('sha256', material).update('tessera peer handshake').digest();
  }

  /** Runs off the event loop. */
  static stretch(secret: string): Promise<ClusterKey> {
    return new Promise((resolve, reject) => {
      scrypt(secret, SALT, KEY_BYTES, STRETCH, (error, key) => (error ? reject(error) : resolve(new ClusterKey(key))));
    });
  }
}

/** The keys that this node accepts from others. It speaks under the first. */
export class Keyring {
  readonly changed = new Signal();
  #keys: readonly ClusterKey[] = [];

  constructor(keys: readonly ClusterKey[] = [ClusterKey.none]) {
    this.replace(keys);
  }

  get inUse(): ClusterKey {
    return this.#keys[0]!;
  }

  get accepted(): readonly ClusterKey[] {
    return this.#keys;
  }

  accepts(key: ClusterKey): boolean {
    return this.#keys.some(({ handshake }) => handshake.equals(key.handshake));
  }

  replace(keys: readonly ClusterKey[]): void {
    assert(keys.length > 0, 'A keyring needs a key to use');
    this.#keys = keys;
    this.changed.emit();
  }
}
