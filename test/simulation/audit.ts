import assert from 'node:assert/strict';
import type { ByteEvent, EventBatch } from '../../proto/listening.ts';
import type { Committed, Ledger } from './ledger.ts';
import { nameOf } from './workload.ts';

const describe = ({ type, value, version }: Committed) => [type, value, version && `@${version}`].join(' ');
const upTo = (last: number, first = 0) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

/**
 * Holds what one subscriber hears against the ledger, as it hears it, and takes nothing from its resume tokens.
 *
 * A subscriber's place in a key is how many of the key's changes lie behind it. That is not always known: the start and
 * a gap may each pass over anything committed before them, and an entry can be loaded and evicted twice at one version.
 * So this keeps all the places where it may be, and each event has to be the next change at one of them.
 */
export class Audit {
  readonly #name: string;
  readonly #segments: Ledger['segments'];
  /** In ascending order. A key that is not here is at 0. */
  readonly #places = new Map<string, number[]>();
  readonly #heard = new Map<string, Set<string>>();
  #scanning: boolean;

  /** To be made at the moment when the subscription has started. */
  constructor(name: string, { segments }: Pick<Ledger, 'segments'>, includeCurrentState: boolean) {
    this.#name = name;
    this.#segments = segments;
    this.#scanning = includeCurrentState;
    if (!includeCurrentState) this.#excuse([...segments.keys()]);
  }

  hear({ notices, caughtUp }: Pick<EventBatch, 'notices' | 'caughtUp'>): void {
    for (const notice of notices) {
      if (notice.type === 'gap') this.#excuse(notice.segments);
      else this.#follow(notice);
    }
    if (!this.#scanning || !caughtUp) return;
    for (const keys of this.#segments)
      for (const [key, changes] of keys) this.#places.set(key, this.#placesIn(key, changes));
    this.#scanning = false;
  }

  checkComplete(): void {
    assert(!this.#scanning, `${this.#name} never heard the end of the current state`);
    for (const keys of this.#segments) {
      for (const [key, changes] of keys) {
        const next = changes[this.#placesIn(key, changes).at(-1)!];
        if (next) assert.fail(`${this.#name} never heard of ${key} ${describe(next)}, and had no gap for it`);
      }
    }
  }

  #excuse(segments: readonly number[]): void {
    for (const segment of segments) {
      for (const [key, changes] of this.#segments[segment])
        this.#places.set(key, upTo(changes.length, this.#places.get(key)?.[0]));
    }
  }

  #follow({ type, segment, version, initial, ...event }: ByteEvent): void {
    const [key, value] = [Buffer.from(event.key).toString(), event.value && nameOf(event.value)];
    const changes = this.#segments[segment].get(key) ?? [];
    const heard = this.#heard.get(key) ?? new Set();
    const told = describe({ type, value, version });
    const isIt = (change?: Committed) =>
      change?.version === version && change.value === value && (initial || change.type === type);
    const complain = (flaw: string) => assert.fail(`${this.#name} heard of ${key} ${told} ${flaw}`);

    const first = changes.findIndex(isIt);
    if (first < 0) complain('which was never committed');
    if (initial && (heard.size > 0 || !this.#scanning)) complain('out of order, as current state');
    const before = this.#placesIn(key, changes);
    // A rollback can bring back any earlier value.
    const after = initial
      ? upTo(changes.length, first + 1).filter(
          (place) => isIt(changes[place - 1]) || changes[place - 1].type === 'lost',
        )
      : before.filter((place) => isIt(changes[place])).map((place) => place + 1);
    if (after.length === 0) {
      const last = before.at(-1)!;
      if (changes.findLastIndex(isIt) < last) complain(heard.has(told) ? 'twice' : 'out of order');
      complain(`but never heard of ${describe(changes[last])}, and had no gap for it`);
    }
    this.#places.set(key, after);
    this.#heard.set(key, heard.add(told));
  }

  /** The scan for the current state says nothing of a key that it finds absent or expired. */
  #placesIn(key: string, changes: readonly Committed[]): number[] {
    const places = this.#places.get(key) ?? [0];
    if (!this.#scanning || this.#heard.has(key)) return places;
    return upTo(changes.length).filter(
      (place) => places.includes(place) || changes[place - 1]?.value === undefined || changes[place - 1].mortal,
    );
  }
}
