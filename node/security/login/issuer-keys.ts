import type { JSONWebKeySet } from 'jose';
import type { Log } from '../../../cluster/runtime/runtime.ts';
import { type Clock, type Monotonic, sleep } from '../../../proto/clock.ts';
import { messageOf, NotAppliedError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { isSafeUrl } from '../../config/kinds.ts';

/** A key that the issuer has withdrawn is trusted for this long at most, or for the second while it cannot be asked. */
const FRESH_MS = 300_000;
const USABLE_MS = 86_400_000;
/** Anyone can send a token that names an unknown key. This keeps them from flooding the issuer through us. */
const BETWEEN_FETCHES_MS = 1000;
const FETCH_TIMEOUT_MS = 5000;

/** An OAuth issuer's public keys, fetched when they are first needed and kept fresh. */
export class IssuerKeys<Keys> {
  readonly #issuer: string;
  readonly #url: string | undefined;
  readonly #compile: (set: JSONWebKeySet) => Keys;
  readonly #clock: Clock;
  readonly #log: Log;
  #known: { readonly keys: Keys; readonly at: Monotonic } | undefined;
  #fetching: Promise<Keys> | undefined;
  #nextFetchAt: Monotonic = -Infinity;
  #failing = false;
  #waiting = 0;

  /** Without a URL, the issuer's discovery document gives it. `compile` throws for what is not a key set. */
  constructor(issuer: string, url: string | undefined, compile: (set: JSONWebKeySet) => Keys, clock: Clock, log: Log) {
    this.#issuer = issuer;
    this.#url = url;
    this.#compile = compile;
    this.#clock = clock;
    this.#log = log;
  }

  async current(): Promise<Keys> {
    const known = this.#known;
    const ageMs = this.#clock.now() - (known?.at ?? -Infinity);
    if (known === undefined || ageMs >= USABLE_MS) return this.refreshed();
    if (ageMs < FRESH_MS) return known.keys;
    const refreshed = this.refreshed().catch(() => known.keys);
    return this.#failing ? known.keys : refreshed;
  }

  /** Asks the issuer. Rejects with `NotAppliedError` if that fails. */
  async refreshed(): Promise<Keys> {
    if (this.#waiting >= limits.waitingLogins) throw unavailable();
    if (this.#failing && this.#clock.now() < this.#nextFetchAt) throw unavailable();
    this.#fetching ??= this.#fetch().finally(() => {
      this.#fetching = undefined;
      this.#nextFetchAt = this.#clock.now() + BETWEEN_FETCHES_MS;
    });
    this.#waiting++;
    return this.#fetching.finally(() => this.#waiting--);
  }

  async #fetch(): Promise<Keys> {
    const waitMs = this.#nextFetchAt - this.#clock.now();
    if (waitMs > 0) await sleep(this.#clock, waitMs);
    try {
      const keys = this.#compile((await documentAt(this.#url ?? (await this.#discover()))) as JSONWebKeySet);
      this.#known = { keys, at: this.#clock.now() };
      this.#failing = false;
      return keys;
    } catch (error) {
      const fields = { issuer: this.#issuer, cause: messageOf(error) };
      if (!this.#failing) this.#log.warn(fields, "Failed to fetch the OAuth issuer's keys");
      this.#failing = true;
      throw unavailable();
    }
  }

  async #discover(): Promise<string> {
    const at = `${this.#issuer.replace(/\/$/, '')}/.well-known/openid-configuration`;
    const { issuer, jwks_uri: url } = ((await documentAt(at)) ?? {}) as Record<string, unknown>;
    if (issuer !== this.#issuer) throw new Error(`${at} names the issuer ${JSON.stringify(issuer)?.slice(0, 200)}.`);
    // An issuer elsewhere has no business sending us to this machine's own ports.
    const isDowngrade = /^https:/i.test(at) && !/^https:/i.test(String(url));
    if (typeof url !== 'string' || !isSafeUrl(url) || isDowngrade) throw new Error(`${at} has no jwks_uri with https.`);
    return url;
  }
}

async function documentAt(url: string): Promise<unknown> {
  try {
    const response = await fetch(url, { redirect: 'error', signal: AbortSignal.timeout(FETCH_TIMEOUT_MS) });
    if (!response.ok) {
      await response.body?.cancel();
      throw new Error(`the status is ${response.status}`);
    }
    const chunks: Uint8Array[] = [];
    let bytes = 0;
    for await (const chunk of response.body ?? []) {
      bytes += chunk.length;
      if (bytes > limits.issuerDocumentBytes) throw new Error(`it takes over ${limits.issuerDocumentBytes} bytes`);
      chunks.push(chunk);
    }
    return JSON.parse(new TextDecoder().decode(Buffer.concat(chunks)));
  } catch (error) {
    throw new Error(`${url}: ${messageOf((error as Error).cause ?? error)}`);
  }
}

/** The cause is for the log, and not for a stranger. */
function unavailable(): NotAppliedError {
  return new NotAppliedError("The token cannot be checked now: the node cannot get its issuer's keys. See its log.");
}
