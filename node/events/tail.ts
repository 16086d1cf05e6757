import { createHash } from 'node:crypto';
import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import type { CacheRecord } from '../../cluster/topology/topology.ts';
import { isPerMember } from '../../proto/cache-settings.ts';
import type { Clock, Monotonic } from '../../proto/clock.ts';
import {
  CacheNotFoundError,
  ClosedError,
  InvalidQueryError,
  LimitExceededError,
  NotAppliedError,
  PluginError,
  type TesseraError,
} from '../../proto/errors.ts';
import { earliest, GAP_REASONS, type Gap, gapIn, type Proof } from '../../proto/listening.ts';
import { Signal, type Unsubscribe } from '../../proto/signal.ts';
import { waitFor } from '../../proto/wait.ts';
import { CATCH_UP_MS, stoppage } from '../cache/find-cache.ts';
import { primaryOf } from './entry-events.ts';
import { Freshness } from './freshness.ts';
import type { Answer, Ask, Indexed, Poll } from './messages.ts';
import type { Position, Token } from './position.ts';

const RETRY_MS = 100;
/** How much longer than its wait a poll may take. A primary that dies is left sooner, when the topology says so. */
const POLL_GRACE_MS = 10_000;
const FORMER_OWNER_MS = 2000;

/** With `gathers`, the subscriber can spare the owners by waiting a little longer for its events. */
export interface Wish extends Pick<Poll, 'events' | 'payload' | 'nearCache' | 'scanned' | 'waitMs' | 'gathers'> {
  /** That of a continuous query. Its segments are scanned again after each gap, and when the schemas change. */
  readonly statement: string | undefined;
}
export type Send = (to: MemberId, poll: Omit<Poll, 'demand'>, ms: number, signal: AbortSignal) => Promise<Answer>;

/** What there is to report, and where the subscriber stands after it. */
export interface Step {
  readonly notices: readonly (Indexed | Gap)[];
  readonly token: Token;
  readonly proof: Proof | undefined;
}

/** One poll of one primary, from when it is sent until its answers have been taken. */
interface Round {
  readonly member: MemberId;
  readonly asks: readonly Ask[];
  readonly sentAt: Monotonic;
  readonly controller: AbortController;
  answers: Answer[];
}

/**
 * Follows a cache through the whole cluster for one subscriber. It holds a position in each segment, and long-polls
 * each primary for what follows. A primary is polled again only when its last answer has been taken, so a subscriber
 * that stops reading holds one answer a member, and the rest stays in the owners' trails.
 */
export class Tail {
  readonly #cluster: Cluster;
  readonly #wish: Wish;
  readonly #send: Send;
  readonly #clock: Clock;
  readonly #origin: string;
  readonly #positions: (Position | undefined)[];
  readonly #freshness: Freshness;
  readonly #rounds = new Map<MemberId, Round>();
  readonly #answered: Round[] = [];
  /** Members whose last answer was of a trickle. After a silence or amid a backlog, gathering would be mere delay. */
  readonly #trickling = new Set<MemberId>();
  readonly #stirred = new Signal();
  readonly #unsubscribe: Unsubscribe;
  #cache: CacheRecord;
  #schemasVersion: number;
  #started = false;
  #turn = 0;
  #ended: TesseraError | undefined;

  constructor(cache: CacheRecord, wish: Wish, cluster: Cluster, send: Send, clock: Clock) {
    const { self, agreement } = cluster;
    this.#cache = cache;
    this.#wish = wish;
    this.#cluster = cluster;
    this.#send = send;
    this.#clock = clock;
    const home = isPerMember(cache.definition) ? `${self.id} ${self.boot}` : agreement.topology.clusterId;
    const query = wish.statement ? ` ${createHash('sha256').update(wish.statement).digest('base64')}` : '';
    this.#origin = `${cache.id} ${home}${query}`;
    this.#schemasVersion = agreement.topology.schemasVersion;
    this.#positions = Array.from({ length: cache.definition.segments }, () => undefined);
    this.#freshness = new Freshness(cache.definition.segments);
    this.#unsubscribe = agreement.changed.on(() => this.#follow());
  }

  /** Resolves once no later write can be missed. Nothing but a gap comes with it. */
  async start(token: Token | undefined, timeoutMs: number): Promise<Step> {
    const positions = this.#positions;
    const resumes = token !== undefined && (await this.#isOurs(token));
    if (resumes) positions.splice(0, positions.length, ...token.positions);
    const deadline = this.#clock.now() + timeoutMs;
    while (positions.includes(undefined)) {
      if (this.#clock.now() >= deadline) {
        const { name } = this.#cache.definition;
        const segment = positions.indexOf(undefined);
        throw new NotAppliedError(`Could not subscribe to '${name}' in time: segment ${segment} is unavailable.`);
      }
      await this.next(deadline - this.#clock.now());
    }
    this.#started = true;
    return this.#step(token && !resumes ? [gapIn([...positions.keys()], 'switched')] : []);
  }

  /** Resolves on any progress, or after the timeout. */
  async next(timeoutMs: number): Promise<Step> {
    this.#pollAll();
    const hasNews = (): boolean => this.#answered.length > 0 || !!this.#ended || this.#isOutdated;
    await waitFor(this.#clock, this.#stirred, hasNews, timeoutMs);
    if (this.#ended) throw this.#ended;
    if (this.#isOutdated) return this.#startOver();
    const round = this.#answered[0];
    if (round === undefined) return this.#step([]);
    const notices = this.#take(round, round.answers.shift()!);
    if (round.answers.length === 0) {
      this.#answered.shift();
      this.#rounds.delete(round.member);
      this.#pollAll();
    }
    return this.#step(notices);
  }

  close(reason: TesseraError = new ClosedError('The subscription has been closed.')): void {
    this.#ended ??= reason;
    this.#unsubscribe();
    for (const { controller } of this.#rounds.values()) controller.abort();
    this.#stirred.emit();
  }

  get #source(): string {
    return this.#wish.statement ? `${this.#origin} ${this.#schemasVersion}` : this.#origin;
  }

  /** Under other schemas, a query may match other entries. */
  get #isOutdated(): boolean {
    return !!this.#wish.statement && this.#schemasVersion !== this.#cluster.agreement.topology.schemasVersion;
  }

  #startOver(): Step {
    this.#schemasVersion = this.#cluster.agreement.topology.schemasVersion;
    for (const { controller } of this.#rounds.values()) controller.abort();
    this.#rounds.clear();
    this.#answered.length = 0;
    for (const [segment, position] of this.#positions.entries()) {
      this.#positions[segment] = position && { ...position, scanned: 0 };
    }
    return this.#step([gapIn(this.#positions.keys(), 'switched')]);
  }

  /** Owners take a history that they do not know for their own lag, and would keep such a subscriber waiting for ever. */
  async #isOurs({ source, positions }: Token): Promise<boolean> {
    if (source !== this.#source || positions.length !== this.#positions.length) return false;
    const { agreement } = this.#cluster;
    const isKnown = (): boolean => positions.every(({ history }) => history <= agreement.topology.version);
    if (isKnown() || (await agreement.catchUp(CATCH_UP_MS))) return isKnown();
    throw new NotAppliedError('The node is behind the one that gave the resume token. Try another.');
  }

  #step(notices: Step['notices']): Step {
    const token = { source: this.#source, positions: this.#positions.slice() as Position[] };
    // A stopped cache refuses reads, which a near cache must then not answer either.
    const { agreement, self } = this.#cluster;
    const via = isPerMember(this.#cache.definition) ? self.id : undefined;
    const proves = this.#wish.nearCache && !stoppage(agreement.topology, this.#cache, via);
    return { notices, token, proof: proves ? this.#freshness.proof : undefined };
  }

  #follow(): void {
    const { id, definition } = this.#cache;
    const cache = this.#cluster.agreement.topology.caches.find((record) => record.id === id);
    if (cache === undefined) {
      this.close(new CacheNotFoundError(`The cache '${definition.name}' has been dropped.`));
      return;
    }
    this.#cache = cache;
    if (this.#isOutdated) this.#stirred.emit();
    for (const round of this.#rounds.values()) {
      const { member, asks, controller } = round;
      const same =
        this.#asksOf(member).length === asks.length && asks.every(({ segment }) => this.#primaryOf(segment) === member);
      if (same || round.answers.length > 0) continue;
      controller.abort();
      this.#rounds.delete(member);
    }
    this.#pollAll();
  }

  #primaryOf(segment: number): MemberId {
    return primaryOf({ record: this.#cache }, segment, this.#cluster.self.id);
  }

  /** Until all segments have a position, only those without one are asked about. */
  #asksOf(member: MemberId): Ask[] {
    const asks: Ask[] = [];
    for (let segment = 0; segment < this.#positions.length; segment++) {
      const position = this.#positions[segment];
      if ((this.#started || !position) && this.#primaryOf(segment) === member) asks.push({ segment, position });
    }
    return asks;
  }

  #pollAll(): void {
    if (this.#ended || this.#isOutdated) return;
    const { self, agreement } = this.#cluster;
    const members = isPerMember(this.#cache.definition) ? [self] : agreement.topology.members;
    for (const { id: member } of members) {
      const asks = this.#rounds.has(member) ? [] : this.#asksOf(member);
      if (asks.length === 0) continue;
      // An answer is filled in the order asked, and a busy segment must not starve those after it.
      asks.push(...asks.splice(0, this.#turn++ % asks.length));
      const round = { member, asks, sentAt: this.#clock.now(), controller: new AbortController(), answers: [] };
      this.#rounds.set(member, round);
      void this.#run(round);
    }
  }

  async #run(round: Round): Promise<void> {
    const { member, asks, controller } = round;
    const { signal } = controller;
    try {
      const answer = await this.#ask(member, asks, false, signal);
      if (answer.trickles) this.#trickling.add(member);
      else this.#trickling.delete(member);
      round.answers = await this.#bridge(round, answer);
      if (signal.aborted) return;
      this.#answered.push(round);
      this.#stirred.emit();
    } catch (error) {
      // The query has no answer, and another attempt would meet the same entry or the same schemas.
      const isFinal =
        error instanceof InvalidQueryError || error instanceof LimitExceededError || error instanceof PluginError;
      if (isFinal && this.#wish.statement && !signal.aborted && !this.#isOutdated) this.close(error);
      await waitFor(this.#clock, this.#stirred, () => signal.aborted, RETRY_MS);
      if (signal.aborted) return;
      this.#rounds.delete(member);
      this.#pollAll();
    }
  }

  /** A primary's trail begins when it became an owner. What came before may still be with those that were owners then. */
  async #bridge({ member, asks, controller }: Round, answer: Answer): Promise<Answer[]> {
    const overrun = new Set(answer.parts.filter(({ gap }) => gap === 'overrun').map(({ segment }) => segment));
    if (overrun.size === 0 || isPerMember(this.#cache.definition)) return [answer];
    const missing = asks.filter(({ segment }) => overrun.has(segment));
    const others = this.#cluster.agreement.topology.members.filter(({ id, up }) => up && id !== member);
    const outcomes = await Promise.allSettled(
      others.map(({ id }) => this.#ask(id, missing, true, AbortSignal.any([controller.signal]))),
    );
    const found = outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
    const bridged = new Set(found.flatMap(({ parts }) => parts.map(({ segment }) => segment)));
    return [...found, { ...answer, parts: answer.parts.filter(({ segment }) => !bridged.has(segment)) }];
  }

  #ask(member: MemberId, asks: readonly Ask[], anyOwner: boolean, signal: AbortSignal): Promise<Answer> {
    const timeoutMs = anyOwner ? FORMER_OWNER_MS : this.#wish.waitMs + POLL_GRACE_MS;
    const { statement, ...wish } = this.#wish;
    const gathers = wish.gathers && this.#trickling.has(member);
    const matching = statement === undefined ? undefined : { statement, schemasVersion: this.#schemasVersion };
    const poll = { ...wish, type: 'poll', cacheId: this.#cache.id, matching, anyOwner, gathers, asks } as const;
    return this.#send(member, poll, timeoutMs, signal);
  }

  #take({ asks, sentAt }: Round, { parts, heldMs, wall }: Answer): Step['notices'] {
    const asked = new Map(asks.map(({ segment, position }) => [segment, position]));
    const word = { at: earliest(sentAt, heldMs), wall };
    const notices: (Indexed | Gap)[] = [];
    // Two members may answer for one segment. Only the first goes on from where the subscriber stands.
    const taken = parts.filter(({ segment }) => this.#positions[segment] === asked.get(segment));
    for (const { segment, events, gap, position, due } of taken) {
      this.#positions[segment] = gap && this.#wish.statement ? { ...position, scanned: 0 } : position;
      for (const event of events) notices.push(event);
      if (due !== undefined) this.#freshness.note(segment, position.index, due, word);
    }
    for (const reason of GAP_REASONS) {
      const segments = taken.filter(({ gap }) => gap === reason).map(({ segment }) => segment);
      if (segments.length > 0) notices.push(gapIn(segments, reason));
    }
    return notices;
  }
}
