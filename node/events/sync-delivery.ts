import type { Log } from '../../cluster/runtime/runtime.ts';
import type { Clock } from '../../proto/clock.ts';
import type { Notice, SyncListener } from '../../proto/listening.ts';
import { Signal } from '../../proto/signal.ts';
import { waitFor } from '../../proto/wait.ts';
import type { Observer } from '../storage/change-feed.ts';
import { Claims } from './claims.ts';
import { isCaughtUp } from './cluster-stream.ts';
import { afterChanges, type LocalInterest } from './local-events.ts';
import type { Hold } from './messages.ts';
import type { Position } from './position.ts';
import type { Step, Tail } from './tail.ts';

const IDLE_MS = 60_000;

type Listener = Extract<SyncListener, { phase: 'after' }>;

/**
 * Calls one synchronous listener, and tells callers when it is done. It is called for each event in order, without
 * waiting for the last call's promise: that call may itself be waiting for a write whose event comes next.
 */
export class SyncDelivery {
  /** Resolves when the current state has been heard. */
  readonly caughtUp: Promise<void>;
  readonly #listener: Listener;
  readonly #interest: LocalInterest;
  readonly #clock: Clock;
  readonly #log: Log;
  /** The calls under way for events from a tail, by segment and index. */
  readonly #running = new Map<string, Promise<unknown>>();
  /** For each call under way, what ends the wait for it. */
  readonly #releases = new Set<() => void>();
  readonly #advanced = new Signal();
  #positions: readonly Position[] | undefined;
  /** Callers that wait for the tail to reach their change. */
  #holds = 0;
  #catchUp!: () => void;
  #warned = false;
  #closed = false;

  constructor(listener: Listener, interest: LocalInterest, clock: Clock, log: Log) {
    this.#listener = listener;
    this.#interest = interest;
    this.#clock = clock;
    this.#log = log;
    this.caughtUp = new Promise((resolve) => {
      this.#catchUp = resolve;
    });
  }

  /** For events that happen on this node while it serves the call. */
  observer(events: LocalInterest['events']): Observer {
    const claims = new Claims<Promise<void>>();
    return {
      ...afterChanges({ ...this.#interest, events }, (notice, entries) =>
        claims.offer(entries, () => Promise.resolve().then(() => this.#call(notice))),
      ),
      answering(entries): Promise<void> | undefined {
        const calls = claims.claim(entries);
        return calls.length === 0 ? undefined : Promise.all(calls).then(() => {});
      },
    };
  }

  /** For events that happen anywhere. Rejects when the tail ends. */
  async follow(tail: Tail, first: Step): Promise<never> {
    try {
      let step = first;
      let stateHeard: Promise<unknown> = Promise.all(this.#take(step));
      while (!isCaughtUp(step)) {
        await this.#pace(stateHeard);
        step = await tail.next(IDLE_MS);
        stateHeard = Promise.all([stateHeard, ...this.#take(step)]).then(() => {});
      }
      void stateHeard.then(this.#catchUp);
      for (;;) this.#take(await tail.next(IDLE_MS));
    } finally {
      this.#positions = undefined;
      this.#advanced.emit();
      this.#catchUp();
    }
  }

  /** Resolves when the listener is done with those changes, or has taken too long. */
  async done({ segment, history, indexes }: Hold): Promise<void> {
    const reached = (): boolean => {
      const position = this.#positions?.[segment];
      if (position === undefined) return true;
      return position.history === history ? position.index >= indexes.at(-1)! : position.history > history;
    };
    this.#holds++;
    this.#advanced.emit();
    await waitFor(this.#clock, this.#advanced, reached, this.#listener.timeoutMs);
    this.#holds--;
    await Promise.all(indexes.map((index) => this.#running.get(`${segment} ${index}`)));
  }

  /** Nobody waits for the listener any longer. */
  close(): void {
    this.#closed = true;
    for (const release of this.#releases) release();
  }

  /** Starts the step's calls, and returns those for the current state. */
  #take({ notices, token }: Step): Promise<void>[] {
    const initial = notices.flatMap((notice) => this.#start(notice) ?? []);
    this.#positions = token.positions;
    this.#advanced.emit();
    return initial;
  }

  /** Nothing else would bound the calls for the current state. It gives way to a caller, who may be one of them. */
  async #pace(heard: Promise<unknown>): Promise<void> {
    let finished = false;
    void heard.then(() => {
      finished = true;
      this.#advanced.emit();
    });
    await waitFor(this.#clock, this.#advanced, () => finished || this.#holds > 0, this.#listener.timeoutMs);
  }

  /** Returns the call if it is for the current state. */
  #start(notice: Step['notices'][number]): Promise<void> | undefined {
    if (notice.type === 'gap') return void this.#call(notice);
    if (!this.#interest.covers(notice.segment)) return undefined;
    if (notice.initial) return this.#call(notice);
    const name = `${notice.segment} ${notice.index}`;
    const calls = Promise.all([this.#running.get(name), this.#call(notice)]);
    this.#running.set(name, calls);
    void calls.then(() => this.#running.get(name) === calls && this.#running.delete(name));
    return undefined;
  }

  async #call(notice: Notice): Promise<void> {
    const { hear, timeoutMs } = this.#listener;
    const selected = this.#closed ? undefined : this.#interest.selection.apply(notice);
    if (selected === undefined) return;
    await new Promise<void>((resolve) => {
      const release = (): void => {
        timer.cancel();
        this.#releases.delete(release);
        resolve();
      };
      const timer = this.#clock.after(timeoutMs, () => {
        if (!this.#warned)
          this.#log.warn({ timeoutMs }, 'A synchronous listener took too long, and was not waited for');
        this.#warned = true;
        release();
      });
      this.#releases.add(release);
      hear(selected).then(release, release);
    });
  }
}
