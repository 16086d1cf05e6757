import { type CacheDefinition, isPerMember } from '../cache-settings.ts';
import type { Clock, Monotonic, Timer } from '../clock.ts';
import { ClosedError, errorFromCode, NotAppliedError, OutcomeUnknownError, type TesseraError } from '../errors.ts';
import { limits } from '../limits.ts';
import { AbortWatch } from './abort-watch.ts';
import type { CallOptions } from './call-options.ts';
import { IdTable } from './id-table.ts';
import { Condition, Kind, type Operation, type Result, Status } from './operation.ts';
import { Updater } from './updater.ts';

/** A way to a node. It reports each attempt's result to `Dispatcher#answered`, or is replaced when it breaks. */
export interface Route {
  /** While true, calls wait their turn. The route tells `Dispatcher#drained` when that ends. */
  readonly full: boolean;
  send(id: number, operation: Operation): void;
}

export interface Routing {
  readonly topologyVersion: number;
  /** Set while there is no route, and waiting for one would be in vain. */
  readonly denial?: TesseraError | undefined;
  /** The best route now, or why there is none. Of several that are as good, it is `current`. */
  routeOf(operation: Operation, current?: Route): Route | string;
  /** As of that topology version. */
  definitionOf(cache: string): CacheDefinition | undefined;
}

/** Makes operations: a `Dispatcher`, or something that stands before one to watch them or to answer some itself. */
export type Caller = Pick<Dispatcher, 'call'> & { readonly updater?: Updater };

interface Call {
  readonly id: number;
  readonly operation: Operation;
  readonly deadline: Monotonic;
  readonly signal: AbortSignal | undefined;
  readonly decode: (result: Result) => unknown;
  readonly resolve: (value: never) => void;
  readonly reject: (error: unknown) => void;
  /** Where the newest attempt went or waits to go; undefined between attempts. */
  route: Route | undefined;
  /** Where the newest attempt that was sent went. */
  sentOn: Route | undefined;
  /** Attempts that were sent and not refused. While there is one, the write may yet take effect. */
  openAttempts: number;
  attemptedAt: Monotonic;
  reason: string;
}

const RETRY_DELAY_MS = 20;
/** How many calls go by between looks for the oldest one, which lets nodes forget earlier results. */
const WATERMARK_INTERVAL = 256;

/** `entropy` is at least seven random bytes, which name a caller to the nodes. */
export function clientIdFrom(entropy: Uint8Array): number {
  return Buffer.from(entropy).readUIntLE(0, 6) * 32 + (entropy[6]! & 31) || 1;
}

/**
 * The caller's half of exactly-once: it numbers each operation, repeats it until it has an answer or runs out of time,
 * and then tells "not applied" from "outcome unknown". The client runs one, and so does each node for its own callers.
 */
export class Dispatcher {
  /** Rises when calls begin to go to another cluster. Versions and cursors mean nothing across that. */
  generation = 0;
  readonly updater: Updater;
  readonly clientId: number;
  /** What the caller's ids are made from. No other caller may learn it, or them. */
  readonly entropy: Uint8Array;
  readonly routing: Routing;
  /** For a call that gives none. */
  readonly timeoutMs: number;
  readonly #clock: Clock;
  readonly #calls = new IdTable<Call>();
  readonly #backlogs = new Map<Route, Set<Call>>();
  readonly #abortable = new AbortWatch<Call>((call, signal) => this.#giveUp(call, 'it was aborted.', signal));
  #retries: Call[] = [];
  #retryTimer: Timer | undefined;
  #deadlineTimer: Timer | undefined;
  #nextDeadline = Infinity;
  #completedBelow = 0;
  #closing: { done: Promise<void>; resolve: () => void } | undefined;

  constructor(entropy: Uint8Array, routing: Routing, clock: Clock, timeoutMs: number) {
    this.clientId = clientIdFrom(entropy);
    this.entropy = entropy;
    this.routing = routing;
    this.#clock = clock;
    this.timeoutMs = timeoutMs;
    this.updater = new Updater(clock, timeoutMs, this.clientId);
  }

  /** Resolves to `decode` of an ok or miss result. The options must have been checked. */
  call<T>(operation: Operation, decode: (result: Result) => T | Promise<T>, options?: CallOptions): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      this.#admit(operation, options);
      const id = this.#calls.nextId;
      if (this.#calls.size === 0 || id % WATERMARK_INTERVAL === 0) this.#completedBelow = this.#calls.lowestId;
      operation.clientId = this.clientId;
      if (operation.writes) operation.sequence = id;

      const attemptedAt = this.#clock.now();
      const deadline = attemptedAt + (options?.timeoutMs ?? this.timeoutMs);
      const signal = options?.signal;
      const call = {
        id,
        operation,
        deadline,
        signal,
        decode,
        resolve,
        reject,
        route: undefined,
        sentOn: undefined,
        openAttempts: 0,
        attemptedAt,
        reason: '',
      };
      this.#calls.add(call);
      if (deadline < this.#nextDeadline) this.#watchDeadline(deadline);
      if (signal) this.#abortable.add(signal, call);
      this.#attempt(call, this.routing.routeOf(operation));
    });
  }

  answered(route: Route, id: number, result: Result): void {
    const call = this.#calls.get(id);
    if (call === undefined) return;
    // A full cache or a failing store turns away this attempt. That says nothing of another that is still on its way.
    const turnedAway =
      result.status === Status.failed &&
      call.operation.writes &&
      call.openAttempts > 1 &&
      result.errorCode !== 'OUTCOME_UNKNOWN';
    if (turnedAway || result.status === Status.refused || result.status === Status.inDoubt) {
      if (result.status !== Status.inDoubt) call.openAttempts--;
      if (call.route === route) this.#retryLater(call, result.reason);
      return;
    }
    this.#forget(call);
    try {
      if (result.status === Status.failed) throw errorFromCode(result.errorCode, result.reason);
      call.resolve(call.decode(result) as never);
    } catch (error) {
      call.reject(error);
    }
  }

  drained(route: Route): void {
    const backlog = this.#backlogs.get(route);
    if (backlog === undefined) return;
    this.#completedBelow = this.#calls.lowestId;
    for (const call of backlog) {
      if (route.full) return;
      backlog.delete(call);
      if (this.#inTime(call)) this.#send(call, route);
    }
    this.#backlogs.delete(route);
  }

  /** Routes have changed. Whatever went the wrong way is sent again, without waiting for an answer that may not come. */
  reroute(): void {
    for (const call of this.#calls) {
      const route = this.routing.routeOf(call.operation, call.route);
      if (route === call.route || (typeof route === 'string' && call.route === undefined)) continue;
      this.#leaveBacklog(call);
      if (this.#inTime(call)) this.#attempt(call, route);
    }
  }

  /** Whether a write has been sent and is still unanswered. */
  get writing(): boolean {
    for (const call of this.#calls) if (call.operation.writes && call.openAttempts > 0) return true;
    return false;
  }

  /**
   * The routes are about to lead to another cluster, which remembers no result of this one. So a write that may have
   * arrived ends here, and so does whatever names a version or a segment. The other calls go on there.
   */
  leaveCluster(): void {
    this.generation++;
    for (const call of this.#calls) {
      const { writes, hasKey, condition } = call.operation;
      const portable = hasKey && condition !== Condition.version && !(writes && call.openAttempts > 0);
      if (!portable) this.#giveUp(call, 'the client has moved to another cluster.');
    }
  }

  /** Takes no more calls, and resolves when those under way have ended. */
  close(): Promise<void> {
    if (this.#closing === undefined) {
      let resolve!: () => void;
      const done = new Promise<void>((resolveDone) => {
        resolve = resolveDone;
      });
      this.#closing = { done, resolve };
      if (this.#calls.size === 0) this.#closed();
    }
    return this.#closing.done;
  }

  /** Ends the calls under way now, as if they had run out of time. */
  abandon(reason: string): void {
    for (const call of this.#calls) this.#giveUp(call, reason);
  }

  #admit(operation: Operation, options: CallOptions | undefined): void {
    options?.signal?.throwIfAborted();
    const flaw = operation.flaw();
    if (flaw) throw flaw;
    if (this.#closing) throw new ClosedError('The grid has been closed.');
    if (this.#calls.size >= limits.outstandingOperations) {
      throw new NotAppliedError(`${this.#calls.size} calls are under way, which is the limit. Await some first.`);
    }
  }

  #attempt(call: Call, route: Route | string): void {
    if (typeof route === 'string') {
      const { denial } = this.routing;
      if (denial) this.#deny(call, denial);
      else this.#retryLater(call, route);
      return;
    }
    if (call.openAttempts > 0 && route !== call.sentOn && this.#couldMisjudge(call.operation)) {
      this.#giveUp(call, 'the member that it was sent to has stopped answering.');
      return;
    }
    call.route = route;
    const backlog = this.#backlogs.size > 0 ? this.#backlogs.get(route) : undefined;
    if (backlog) backlog.add(call);
    else if (route.full) this.#backlogs.set(route, new Set([call]));
    else this.#send(call, route);
  }

  /** Another member, knowing none of this one's results, would judge afresh against a store that may have the write. */
  #couldMisjudge({ cache, kind, condition }: Operation): boolean {
    const definition =
      condition !== Condition.none || kind === Kind.invoke ? this.routing.definitionOf(cache) : undefined;
    return definition !== undefined && isPerMember(definition);
  }

  #send(call: Call, route: Route): void {
    call.sentOn = route;
    call.operation.completedBelow = this.#completedBelow;
    call.operation.topologyVersion = this.routing.topologyVersion;
    call.openAttempts++;
    route.send(call.id, call.operation);
  }

  #retryLater(call: Call, reason: string): void {
    this.#leaveBacklog(call);
    call.route = undefined;
    call.reason = reason;
    // An attempt that the deadline cuts short would turn a clear "not applied" into "unknown".
    const now = this.#clock.now();
    const attemptMs = RETRY_DELAY_MS + 1.5 * (now - call.attemptedAt);
    if (call.operation.writes && call.openAttempts === 0 && now + attemptMs + RETRY_DELAY_MS > call.deadline) return;
    this.#retries.push(call);
    this.#retryTimer ??= this.#clock.after(RETRY_DELAY_MS, () => {
      const due = this.#retries;
      this.#retries = [];
      this.#retryTimer = undefined;
      this.#completedBelow = this.#calls.lowestId;
      for (const waiting of new Set(due)) {
        if (waiting.route !== undefined || !this.#calls.get(waiting.id) || !this.#inTime(waiting)) continue;
        this.#attempt(waiting, this.routing.routeOf(waiting.operation));
      }
    });
  }

  /** After a pause of this process, timers may fire in any order. A late attempt could outlive the nodes' memory. */
  #inTime(call: Call): boolean {
    call.attemptedAt = this.#clock.now();
    if (call.attemptedAt < call.deadline) return true;
    this.#timeOut(call);
    return false;
  }

  #leaveBacklog(call: Call): void {
    const backlog = call.route && this.#backlogs.get(call.route);
    if (backlog?.delete(call) && backlog.size === 0) this.#backlogs.delete(call.route!);
  }

  /** One timer serves all calls. It is set for the earliest deadline, and usually finds that call long gone. */
  #watchDeadline(deadline: Monotonic): void {
    this.#deadlineTimer?.cancel();
    this.#nextDeadline = deadline;
    // Each firing looks at every call, so many calls are given up in larger groups.
    const delayMs = Math.max(deadline - this.#clock.now(), this.#calls.size / 2000);
    this.#deadlineTimer = this.#clock.after(Math.ceil(delayMs), () => {
      const now = this.#clock.now();
      let earliest = Infinity;
      this.#nextDeadline = Infinity;
      for (const call of this.#calls) {
        if (call.deadline <= now) this.#timeOut(call);
        else earliest = Math.min(earliest, call.deadline);
      }
      if (earliest < Infinity) this.#watchDeadline(earliest);
    });
  }

  #timeOut(call: Call): void {
    this.#giveUp(call, `it timed out. ${call.reason || 'No answer came.'}`);
  }

  #deny(call: Call, denial: TesseraError): void {
    if (call.operation.writes && call.openAttempts > 0) {
      this.#giveUp(call, `the login has lapsed. ${denial.message}`);
      return;
    }
    this.#forget(call);
    call.reject(denial);
  }

  #giveUp(call: Call, why: string, aborted?: AbortSignal): void {
    this.#forget(call);
    const { writes, cache } = call.operation;
    if (writes && call.openAttempts > 0) {
      const message = `The write to '${cache}' may or may not have been applied: ${why}`;
      call.reject(new OutcomeUnknownError(message, aborted && { cause: aborted.reason }));
    } else if (aborted) {
      call.reject(aborted.reason);
    } else {
      const what = writes ? `write to '${cache}' was not applied` : `read of '${cache}' failed`;
      call.reject(new NotAppliedError(`The ${what}: ${why}`));
    }
  }

  #forget(call: Call): void {
    this.#calls.delete(call);
    if (this.#backlogs.size > 0) this.#leaveBacklog(call);
    if (call.signal) this.#abortable.delete(call.signal, call);
    if (this.#closing && this.#calls.size === 0) this.#closed();
  }

  #closed(): void {
    this.#deadlineTimer?.cancel();
    this.#retryTimer?.cancel();
    this.#closing?.resolve();
  }
}
