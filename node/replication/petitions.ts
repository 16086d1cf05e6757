import type { Log, Runtime } from '../../cluster/runtime/runtime.ts';
import type { Agreement } from '../../cluster/topology/agreement.ts';
import type { Move } from '../../cluster/topology/commands.ts';
import { type CacheId, memberOf } from '../../cluster/topology/topology.ts';
import type { Clock, Monotonic } from '../../proto/clock.ts';

/** Lets the moves of a burst of transfers share one Raft entry. */
const GATHER_MS = 5;
const REPEAT_AFTER_MS = 250;

/** Carries the primaries' moves to Raft in batches. A primary asks again and again until it sees its move applied. */
export class Petitions {
  readonly #agreement: Agreement;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #gathered = new Map<CacheId, Move[]>();
  /** In order of time. */
  readonly #recent = new Map<string, Monotonic>();

  constructor(agreement: Agreement, { clock, log }: Runtime) {
    this.#log = log;
    this.#agreement = agreement;
    this.#clock = clock;
  }

  add(cache: CacheId, move: Move): void {
    const now = this.#clock.now();
    for (const [name, at] of this.#recent) {
      if (now - at < REPEAT_AFTER_MS) break;
      this.#recent.delete(name);
    }
    const name = `${cache} ${move.segment} ${move.epoch} ${move.step} ${move.member}`;
    if (this.#recent.has(name)) return;
    this.#recent.set(name, now);

    if (this.#gathered.size === 0) this.#clock.after(GATHER_MS, () => this.#propose());
    const moves = this.#gathered.get(cache);
    if (moves) moves.push(move);
    else this.#gathered.set(cache, [move]);
  }

  #propose(): void {
    const expelled = [...this.#gathered.values()].flat().filter(({ step }) => step === 'expel');
    for (const id of new Set(expelled.map(({ member }) => member))) {
      const member = memberOf(this.#agreement.topology, id);
      if (member?.up && this.#agreement.raft.leader)
        this.#log.warn(
          { member: member.name },
          'A backup does not answer or cannot keep its copy, and is being expelled',
        );
    }
    for (const [cache, moves] of this.#gathered) this.#agreement.proposeMoves(cache, moves);
    this.#gathered.clear();
  }
}
