import type { Log } from '../../cluster/runtime/runtime.ts';
import { Deadline } from '../../proto/calls/deadline.ts';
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
  readonly #advanced = new Signal();
  #positions: readonly Position[] | undefined;
  /** Callers that wait for the tail to reach their change. */
  #holds = 0;
  #stateHeard = Promise.resolve();
  #catchUp!: () => void;
  #warned = false;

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
    let scanning = true;
    try {
      for (let step = first; ; step = await tail.next(IDLE_MS)) {
        const initial = step.notices.flatMap((notice) => this.#start(notice) ?? []);
        this.#positions = step.token.positions;
        this.#advanced.emit();
        if (!scanning) continue;
        scanning = !isCaughtUp(step);
        const heard = Promise.all([this.#stateHeard, ...initial]).then(() => {});
        this.#stateHeard = heard;
        if (scanning) await this.#pace(heard);
        else void heard.then(this.#catchUp);
      }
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

  /** Nothing else would bound the calls for the current state. It gives way to a caller, who may be one of them. */
  async #pace(heard: Promise<void>): Promise<void> {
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
    const selected = this.#interest.selection.apply(notice);
    if (selected === undefined) return;
    await new Deadline(this.#clock, timeoutMs, undefined).race(hear(selected)).catch(() => {
      if (!this.#warned) this.#log.warn({ timeoutMs }, 'A synchronous listener took too long, and was not waited for');
      this.#warned = true;
    });
  }
}
