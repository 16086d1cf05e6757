import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { LRUCache } from 'lru-cache';

/** Long enough to spare gossip a look-up for every datagram, and short enough to follow a member that moves. */
const NAME_TTL_MS = 1000;
const CACHED_NAMES = 1024;

interface KnownName {
  /** The last good answer or, while there has been none, the latest look-up. */
  ip: Promise<string | undefined>;
  lastGood: string | undefined;
  /** Infinite while a look-up is under way. */
  expiresAt: number;
}

/** None when the look-up fails. */
export async function addressesOf(host: string): Promise<readonly string[]> {
  try {
    return [...new Set((await lookup(host, { all: true })).map(({ address }) => address))];
  } catch {
    return [];
  }
}

/** Remembers the IP address at which to reach each host. */
export class HostNames {
  readonly #family: number;
  readonly #names = new LRUCache<string, KnownName>({ max: CACHED_NAMES });

  constructor(family: number) {
    this.#family = family;
  }

  /** The last good answer serves until there is a new one, or a name server's outage would look like everyone's death. */
  ipOf(host: string): Promise<string | undefined> {
    const name = this.#names.get(host) ?? { ip: Promise.resolve(undefined), lastGood: undefined, expiresAt: 0 };
    if (performance.now() < name.expiresAt) return name.ip;
    this.#names.set(host, name);
    name.expiresAt = Infinity;
    const answer = this.#lookUp(host).then((ip) => {
      name.lastGood = ip ?? name.lastGood;
      name.ip = Promise.resolve(name.lastGood);
      name.expiresAt = performance.now() + NAME_TTL_MS;
      return name.lastGood;
    });
    if (name.lastGood === undefined) name.ip = answer;
    return name.ip;
  }

  /** Prefers our own family: peers most likely listen on it too, and a refusal on the other would look like a death. */
  async #lookUp(host: string): Promise<string | undefined> {
    const ips = await addressesOf(host);
    return ips.find((candidate) => isIP(candidate) === this.#family) ?? ips[0];
  }
}
