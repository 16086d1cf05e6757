import { createWriteStream, type WriteStream } from 'node:fs';
import { finished } from 'node:stream/promises';

export const INTERVAL_SECONDS = 0.5;

export type Outcome = 'ok' | 'not-applied' | 'unknown';

/** What every line of history.jsonl has. */
interface Span {
  /** Microseconds on the run's clock. */
  readonly start: number;
  readonly end: number;
  readonly outcome: Outcome;
}

/** A line as Porcupine's checker reads it. */
export interface Call extends Span {
  /** `cache/key`. */
  readonly key: string;
  readonly client: string;
  /** The method of `Cache`. */
  readonly op: string;
  /** What was written or read. A removal, or a read of an absent key, has none. */
  readonly value?: string;
  /** The value that a conditional write expects. For a versioned write, the value that was read with `version`. */
  readonly expected?: string;
  readonly version?: number;
  /** Whether a write that was answered says that it took effect. */
  readonly applied?: boolean;
}

/** The calls that ended in one interval. The latencies are of them all, failed or not. */
export interface Interval extends Record<Outcome, number> {
  readonly start: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly maxMs: number;
}

/** Streams calls to a file, and keeps only a summary of each interval. */
export class History {
  /** Those in which a call ended. */
  readonly intervals: Interval[] = [];
  readonly path: string;
  readonly #file: WriteStream;
  #current = { index: 0, latenciesMs: [] as number[], counts: noCalls() };

  constructor(path: string) {
    this.path = path;
    this.#file = createWriteStream(path);
  }

  /** Calls must come in the order in which they ended. */
  record<Line extends Span>(call: Line): void {
    this.#file.write(`${JSON.stringify(call)}\n`);
    const index = Math.floor(call.end / 1e6 / INTERVAL_SECONDS);
    if (index !== this.#current.index) {
      this.#summarise();
      this.#current = { index, latenciesMs: [], counts: noCalls() };
    }
    this.#current.latenciesMs.push((call.end - call.start) / 1000);
    this.#current.counts[call.outcome]++;
  }

  close(): Promise<void> {
    this.#summarise();
    return finished(this.#file.end());
  }

  #summarise(): void {
    const { index, latenciesMs, counts } = this.#current;
    if (latenciesMs.length === 0) return;
    latenciesMs.sort((a, b) => a - b);
    const at = (share: number): number => latenciesMs[Math.ceil(share * latenciesMs.length) - 1]!;
    this.intervals.push({ start: index * INTERVAL_SECONDS, ...counts, p50Ms: at(0.5), p99Ms: at(0.99), maxMs: at(1) });
  }
}

export function totals(intervals: readonly Interval[]): Record<Outcome, number> {
  const sum = (outcome: Outcome): number => intervals.reduce((total, interval) => total + interval[outcome], 0);
  return { ok: sum('ok'), 'not-applied': sum('not-applied'), unknown: sum('unknown') };
}

function noCalls(): Record<Outcome, number> {
  return { ok: 0, 'not-applied': 0, unknown: 0 };
}
