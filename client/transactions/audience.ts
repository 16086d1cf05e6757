import { Flag, Kind, type Operation } from '../../proto/calls/operation.ts';
import type { ByteEvent } from '../../proto/listening.ts';
import { Signal } from '../../proto/signal.ts';
import type { Outcome } from '../../proto/transactions/transaction.ts';
import type { Witness } from '../../proto/transactions/witness.ts';
import type { Follower, Story } from '../events/follower.ts';

/** The listeners that follow the transactions of one grid, by cache. */
export class Audience {
  readonly closed = new Signal();
  readonly #followers = new Map<string, readonly Follower[]>();

  add(cache: string, follower: Follower): void {
    this.#followers.set(cache, [...this.of(cache), follower]);
  }

  remove(cache: string, follower: Follower): void {
    const rest = this.of(cache).filter((other) => other !== follower);
    if (rest.length > 0) this.#followers.set(cache, rest);
    else this.#followers.delete(cache);
  }

  of(cache: string): readonly Follower[] {
    return this.#followers.get(cache) ?? [];
  }
}

/** Who follows a transaction on one cache. Nobody joins later, since they would have missed its beginning. */
interface Seats {
  readonly followers: readonly Follower[];
  readonly registered: Promise<unknown> | undefined;
}

/** Tells one transaction to the audience. */
export class Narrator implements Witness {
  readonly #audience: Audience;
  readonly #story: Story;
  readonly #seats = new Map<string, Seats>();
  #ended = false;

  constructor(audience: Audience, id: string) {
    this.#audience = audience;
    this.#story = { id, outcome: undefined };
  }

  entering(cache: string): Promise<unknown> | undefined {
    const known = this.#seats.get(cache);
    if (known || this.#ended) return known?.registered;
    const followers = this.#audience.of(cache).filter((follower) => follower.admits());
    const registered = allOf(followers.map((follower) => follower.registered(this.#story)));
    this.#seats.set(cache, { followers, registered });
    return registered;
  }

  wantsPrevious(put: Operation): boolean {
    return this.#followersOf(put).some(({ hearsPuts }) => hearsPuts);
  }

  wrote(write: Operation, segment: number, previous: Uint8Array | undefined): Promise<unknown> | undefined {
    const followers = this.#followersOf(write);
    if (followers.length === 0) return undefined;
    const puts = write.kind === Kind.put;
    const event: ByteEvent = {
      type: puts ? (previous ? 'modified' : 'created') : 'removed',
      segment,
      key: write.key,
      value: puts ? write.value : undefined,
      previous,
      version: 0,
      initial: false,
      transaction: this.#story.id,
    };
    return allOf(followers.map((follower) => follower.wrote(this.#story, event)));
  }

  ended(outcome: Outcome): Promise<unknown> | undefined {
    const story = this.#story;
    this.#ended = true;
    story.outcome ??= outcome;
    const followers = [...this.#seats.values()].flatMap((seats) => seats.followers);
    return allOf(followers.map((follower) => follower.completed(story)));
  }

  /** A rollback does not wait for the calls that are under way, and what those still write is nobody's news. */
  #followersOf(write: Operation): readonly Follower[] {
    return this.#ended || write.has(Flag.skipListeners) ? [] : (this.#seats.get(write.cache)?.followers ?? []);
  }
}

function allOf(calls: readonly (Promise<void> | undefined)[]): Promise<unknown> | undefined {
  return calls.some((call) => call !== undefined) ? Promise.all(calls) : undefined;
}
