import type { Agreement } from '../../cluster/topology/agreement.ts';
import type { Clock } from '../../proto/clock.ts';
import { type ByteEvent, cutTo, type Gap, sizeOf } from '../../proto/listening.ts';
import { waitFor } from '../../proto/wait.ts';
import { whenSettled } from '../cache/listing.ts';
import type { Primary } from '../replication/primary.ts';
import { seededHash } from '../storage/seeded-hash.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import { copyOf, eventAt } from './entry-events.ts';
import type { Matcher } from './matching.ts';
import type { Answer, Ask, Indexed, Part, Poll } from './messages.ts';
import { type Position, SCANNED } from './position.ts';
import type { Recorder } from './recorder.ts';
import type { Trail } from './trail.ts';

/** An answer ends after about this much. Whatever is looked at counts for some, so that it also bounds the work. */
const ANSWER_BYTES = 512 * 1024;
const BYTES_PER_LOOK = 256;
/** Matching takes up room too, so that an answer is about 8 ms of it at worst. */
const MATCHING_NS_PER_BYTE = 16;
/** How long an answer to a near cache waits for leases that have run out. */
const LEASE_WAIT_MS = 50;

/** Answers one poll from this node's trails. */
export class Reading {
  readonly #poll: Poll;
  readonly #matcher: Matcher | undefined;
  readonly #recorder: Recorder;
  readonly #agreement: Agreement;
  readonly #clock: Clock;
  #room = ANSWER_BYTES;

  constructor(poll: Poll, matcher: Matcher | undefined, recorder: Recorder, agreement: Agreement, clock: Clock) {
    this.#poll = poll;
    this.#matcher = matcher;
    this.#recorder = recorder;
    this.#agreement = agreement;
    this.#clock = clock;
  }

  async answer(gatherMs: number, signal: AbortSignal): Promise<Answer> {
    const { asks, anyOwner } = this.#poll;
    const arrivedAt = this.#clock.now();
    if (!anyOwner) await this.#awaitNews(gatherMs, signal);
    const heldMs = this.#clock.now() - arrivedAt;
    const parts = asks.flatMap((ask) => (anyOwner ? this.#asAnyOwner(ask) : this.#asPrimary(ask)) ?? []);
    return { heldMs, wall: this.#clock.wall(), trickles: this.#room > 0 && this.#room < ANSWER_BYTES, parts };
  }

  async #awaitNews(gatherMs: number, signal: AbortSignal): Promise<void> {
    const { asks, waitMs, nearCache, gathers } = this.#poll;
    const until = (condition: () => boolean, timeoutMs: number): Promise<boolean> =>
      waitFor(this.#clock, this.#recorder.stirred, () => signal.aborted || condition(), timeoutMs);
    const hasNews = (): boolean => asks.some((ask) => this.#hasNews(ask));
    const isLeased = (): boolean => asks.every(({ segment }) => this.#primaryOf(segment)?.mayRead() !== false);
    const restMs = gathers ? Math.min(gatherMs, waitMs) : 0;
    signal.addEventListener('abort', () => this.#recorder.stir());

    await this.#settleStarts();
    if (restMs > 0) await until(() => false, restMs);
    await until(hasNews, waitMs - restMs);
    if (nearCache) await until(() => isLeased() || hasNews(), LEASE_WAIT_MS);
  }

  /** A write that was answered early came before the subscription, so it has to be committed before that starts. */
  #settleStarts(): Promise<unknown> {
    const unsettled = this.#poll.asks.flatMap(({ segment, position }) => {
      const primary = position ? undefined : this.#primaryOf(segment);
      return primary && primary.answeredThrough > primary.replica.committed ? [primary] : [];
    });
    return Promise.all(unsettled.map((primary) => new Promise((resolve) => whenSettled(primary, resolve))));
  }

  #primaryOf(segment: number): Primary | undefined {
    const primary = this.#recorder.copies.primaryOf(segment);
    return primary?.open && this.#recorder.trails[segment]?.replica === primary.replica ? primary : undefined;
  }

  #hasNews({ segment, position }: Ask): boolean {
    const primary = this.#primaryOf(segment);
    if (primary === undefined) return false;
    if (position === undefined) return primary.mayRead();
    const trail = this.#recorder.trails[segment]!;
    if (!covers(trail, position)) return this.#breach(primary, trail, position) !== undefined;
    return trail.hasRecordAfter(position.index) || (position.scanned < SCANNED && primary.mayRead());
  }

  /** Why the trail cannot go on from a position that it does not cover. Undefined if it may be we who are behind. */
  #breach(primary: Primary, trail: Trail, { history, index }: Position): Gap['reason'] | undefined {
    if (history !== trail.history) return history <= this.#agreement.topology.version ? 'dataLost' : undefined;
    if (index < trail.floor) return 'overrun';
    return primary.mayRead() ? 'dataLost' : undefined;
  }

  #asPrimary({ segment, position }: Ask): Part | undefined {
    const primary = this.#primaryOf(segment);
    if (primary === undefined) return undefined;
    const trail = this.#recorder.trails[segment]!;
    const { history, head } = trail;
    const due = this.#poll.nearCache && primary.mayRead() ? Math.max(head, primary.answeredThrough) : undefined;
    const fromHead = (scanned: number, gap?: Gap['reason']): Part => ({
      segment,
      events: [],
      gap,
      position: { history, index: head, scanned },
      due,
    });
    if (position === undefined) return primary.mayRead() ? fromHead(this.#poll.scanned) : undefined;
    if (!covers(trail, position)) {
      const gap = this.#breach(primary, trail, position);
      return gap && fromHead(position.scanned, gap);
    }
    if (position.index === head && position.scanned === SCANNED && due === undefined) return undefined;
    const part = { ...this.#follow(segment, trail, position), due };
    // The entries are the outcome of the log up to its head, so the scan may go on only from there.
    const scans = position.scanned < SCANNED && part.position.index === head && !part.gap && primary.mayRead();
    return scans && this.#room > 0 ? this.#scan(primary.replica.entries, part) : part;
  }

  #asAnyOwner({ segment, position }: Ask): Part | undefined {
    const trail = this.#recorder.trails[segment];
    if (!trail || !position || !covers(trail, position) || position.index === trail.head) return undefined;
    return this.#follow(segment, trail, position);
  }

  /** Never stops among the events of one index. */
  #follow(segment: number, trail: Trail, position: Position): Part {
    const { events: wanted, payload, nearCache } = this.#poll;
    const hearsQuiet = nearCache || this.#matcher !== undefined;
    const { hashSeed } = this.#recorder.copies.cache;
    const events: Indexed[] = [];
    const through = (index: number, gap?: Gap['reason']): Part => ({
      segment,
      events,
      gap,
      position: { ...position, index },
      due: undefined,
    });
    let reached = position.index;
    for (const record of trail.after(position.index)) {
      const { type, index, quiet } = record;
      if (this.#room <= 0 && index > reached) return through(reached);
      reached = index;
      this.#room -= BYTES_PER_LOOK;
      if ((quiet && !hearsQuiet) || !wanted.includes(type === 'cleared' ? 'removed' : type)) continue;
      if (type === 'cleared') return through(index, 'cleared');
      const event = cutTo(payload, record.event(type, segment));
      if (position.scanned < SCANNED && seededHash(hashSeed, event.key) >= position.scanned) continue;
      const reported = this.#report(event);
      if (reported) events.push({ ...reported, index });
    }
    return through(trail.head);
  }

  #scan(entries: SegmentEntries, part: Part): Part {
    const events = [...part.events];
    const now = this.#clock.wall();
    const cursor = entries.scan(part.position.scanned, (slot) => {
      // An entry whose time is up may yet be kept by a read that is being replicated, and that makes no event. If it
      // is not, a matcher hears of its expiry.
      if (this.#matcher || entries.times.expiresAt(slot) > now) {
        const value = this.#poll.payload === 'key' ? undefined : entries.value(slot);
        const reported = this.#report({ ...eventAt(entries, slot, 'created'), value });
        if (reported) events.push({ ...copyOf(reported), index: 0 });
      }
      this.#room -= BYTES_PER_LOOK;
      return this.#room > 0;
    });
    return { ...part, events, position: { ...part.position, scanned: cursor === 0 ? SCANNED : cursor } };
  }

  /** What the subscriber is to get of an event, if anything. It takes the room for that. */
  #report(event: ByteEvent): ByteEvent | undefined {
    const matcher = this.#matcher;
    const reported = matcher ? matcher.apply(event) : event;
    if (matcher) this.#room -= (sizeOf(event) * matcher.query.weight) / MATCHING_NS_PER_BYTE;
    if (reported) this.#room -= sizeOf(reported);
    return reported;
  }
}

function covers(trail: Trail, { history, index }: Position): boolean {
  return history === trail.history && index >= trail.floor && index <= trail.head;
}
