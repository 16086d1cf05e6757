import { LRUCache } from 'lru-cache';
import type { Clock, Timer } from '../../proto/clock.ts';
import { limits } from '../../proto/limits.ts';
import { type AuditEvent, type AuditRecord, type AuditSink, isRoutine } from './audit.ts';

/** Repeats are counted for this long, and then written as one line. */
export const PERIOD_MS = 60_000;
/** A change may well be made a few times over, and then their order matters. */
const CHANGES_IN_FULL = 10;
const REMEMBERED = 4096;

interface Tally {
  readonly record: AuditRecord;
  written: number;
  unwritten: number;
}

/** The refusals of one period for one kind of caller. Each caller has its own allowance, so none can crowd out another. */
class Refusals {
  readonly #kindsByCaller = new Map<string, number>();

  /** The event, or what stands for it once its caller has used up its allowance. */
  allot(caller: string, record: AuditRecord): AuditRecord {
    const { outcome, user, address } = record;
    const kinds = this.#kindsByCaller.get(caller) ?? 0;
    if (kinds >= limits.auditKindsPerCaller) {
      return { action: 'other', outcome, ...(caller === user ? { user, address: '' } : { user: undefined, address }) };
    }
    if (kinds === 0 && this.#kindsByCaller.size >= limits.auditCallers) {
      return { action: 'other', outcome, user: undefined, address: '' };
    }
    this.#kindsByCaller.set(caller, kinds + 1);
    return record;
  }
}

/** Passes events on at a bounded rate and size. What it holds back is counted, and never lost without trace. */
export class AuditTrail {
  readonly #sink: AuditSink;
  readonly #clock: Clock;
  readonly #tallies = new Map<string, Tally>();
  readonly #seen = new LRUCache<string, number>({ maxSize: REMEMBERED, sizeCalculation: () => 1 });
  #ofUsers = new Refusals();
  #ofStrangers = new Refusals();
  #successes = 0;
  #period: Timer | undefined;
  #closed = false;

  constructor(sink: AuditSink, clock: Clock) {
    this.#sink = sink;
    this.#clock = clock;
  }

  readonly record = ({ once, ...event }: AuditEvent): void => {
    if (this.#closed) return;
    const record = { ...event, detail: bounded(event.detail) };
    const key = JSON.stringify(record);
    if (once !== undefined && this.#isRepeat(`${once.slice(0, limits.requestIdLength)}${key}`)) return;
    this.#period ??= this.#clock.after(PERIOD_MS, () => this.#sumUp());
    const tally = this.#tallies.get(key) ?? this.#begin(key, record);
    const inFull = record.outcome === 'succeeded' && !isRoutine(record) ? CHANGES_IN_FULL : 1;
    if (tally.record.action === 'other' || tally.written >= inFull) {
      tally.unwritten++;
    } else {
      tally.written++;
      this.#sink.write(record);
    }
  };

  async close(): Promise<void> {
    this.#closed = true;
    this.#sumUp();
    await this.#sink.close();
  }

  #isRepeat(id: string): boolean {
    const now = this.#clock.now();
    const seenAt = this.#seen.get(id) ?? -Infinity;
    this.#seen.set(id, now);
    return now - seenAt < PERIOD_MS;
  }

  #begin(key: string, record: AuditRecord): Tally {
    const { action, outcome, user, address } = record;
    const tally = { record, written: 0, unwritten: 0 };
    if (outcome === 'succeeded') {
      // Beyond what we can remember, each is written.
      if (this.#successes++ < REMEMBERED) this.#tallies.set(key, tally);
      return tally;
    }
    // A failed login has only claimed its name.
    const isStranger = action === 'login' || user === undefined;
    const allotted = isStranger ? this.#ofStrangers.allot(address, record) : this.#ofUsers.allot(user, record);
    const allottedKey = allotted === record ? key : JSON.stringify(allotted);
    if (!this.#tallies.has(allottedKey)) this.#tallies.set(allottedKey, { ...tally, record: allotted });
    return this.#tallies.get(allottedKey)!;
  }

  #sumUp(): void {
    for (const { record, unwritten } of this.#tallies.values()) {
      if (unwritten > 0) this.#sink.write({ ...record, count: unwritten });
    }
    this.#tallies.clear();
    [this.#ofUsers, this.#ofStrangers, this.#successes] = [new Refusals(), new Refusals(), 0];
    this.#period?.cancel();
    this.#period = undefined;
  }
}

/** A denied caller chooses the detail, and nothing has checked it. Each field gets an equal share of the room. */
function bounded(detail: object | undefined): object | undefined {
  if (detail === undefined || textOf(detail).length <= limits.auditDetailLength) return detail;
  const fields = Object.entries(detail);
  const share = Math.floor(limits.auditDetailLength / fields.length);
  return Object.fromEntries(
    fields.map(([name, value]) => {
      const text = textOf(value);
      return [name, text.length <= share ? value : `${text.slice(0, share)}…`];
    }),
  );
}

/** JSON, of no more of each text and list than could be shown. */
function textOf(value: unknown): string {
  let room = limits.auditDetailLength + 1;
  const shorten = (_: string, part: unknown): unknown => {
    if (typeof part !== 'string' && !Array.isArray(part)) return part;
    const kept = part.slice(0, Math.max(room, 0));
    if (typeof kept === 'string') room -= kept.length;
    return kept;
  };
  return JSON.stringify(value, shorten) ?? '';
}
