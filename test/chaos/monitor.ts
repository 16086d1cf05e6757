import { setTimeout as delay } from 'node:timers/promises';
import type { Health } from '../../node/health.ts';
import type { Journal } from './journal.ts';
import type { Host } from './network/network.ts';
import type { NodeProcess } from './node-process.ts';

const POLL_MS = 500;
/** A node that is cut off takes a second or two to find that out and say so. */
const ANSWER_TIMEOUT_MS = 3000;
const SLOW_SECONDS = 20;
const SAFE_TIMEOUT_SECONDS = 90;
/** A verdict on the last fault may still be on its way to Raft when the cluster first looks safe. */
const SAFE_ROUNDS = 2;

export type Condition = 'safe' | 'not safe' | 'no answer';

/** A stretch of time in which a node gave the same answer on /health/safe. */
export interface Spell {
  readonly node: Host;
  readonly condition: Condition;
  readonly reason: string;
  readonly start: number;
  end: number;
}

/** Watches /health/safe on every node, and fails the run if one reports lost data. */
export class Monitor {
  readonly spells: Spell[] = [];
  readonly #nodes: readonly NodeProcess[];
  readonly #journal: Journal;

  constructor(nodes: readonly NodeProcess[], journal: Journal) {
    this.#nodes = nodes;
    this.#journal = journal;
  }

  async watch(signal: AbortSignal): Promise<void> {
    await Promise.all(this.#nodes.map((node) => this.#follow(node, signal)));
  }

  /** Resolves just after every node has said that all are members and that one may be stopped, or the run fails. */
  async untilSafe(): Promise<void> {
    const began = this.#journal.now;
    for (let rounds = 0; rounds < SAFE_ROUNDS && !this.#journal.failed; ) {
      await delay(POLL_MS);
      const reports = await Promise.all(this.#nodes.map((node) => this.#ask(node)));
      const safe = reports.every((health) => health?.safe && health.members.length === reports.length);
      rounds = safe ? rounds + 1 : 0;
      if (safe || this.#journal.now < began + SAFE_TIMEOUT_SECONDS) continue;
      const answers = reports.map((health, index) => `${this.#nodes[index]!.name}: ${JSON.stringify(health)}`);
      throw new Error(`The cluster was not safe after ${SAFE_TIMEOUT_SECONDS} s of calm.\n${answers.join('\n')}`);
    }
    const waited = this.#journal.now - began;
    if (waited > SLOW_SECONDS) this.#journal.say(`The cluster took ${Math.round(waited)} s of calm to become safe`);
  }

  async #follow(node: NodeProcess, signal: AbortSignal): Promise<void> {
    let spell: Spell | undefined;
    while (!signal.aborted) {
      const asked = this.#journal.now;
      const health = await this.#ask(node);
      const condition = health === undefined ? 'no answer' : health.safe ? 'safe' : 'not safe';
      const reason = health?.reasons.join(' ') ?? '';
      if (spell?.condition !== condition || spell.reason !== reason) {
        // An answer counts from when it came, or a frozen node would seem to have said what it said on waking.
        const start = health && spell ? this.#journal.now : asked;
        if (spell) spell.end = start;
        spell = { node: node.name, condition, reason, start, end: start };
        this.spells.push(spell);
      }
      await delay(POLL_MS);
      spell.end = this.#journal.now;
    }
  }

  async #ask({ server }: NodeProcess): Promise<Health | undefined> {
    const health = await fetch(`http://${server}/health/safe`, { signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) })
      .then((response) => response.json() as Promise<Partial<Health>>)
      .catch(() => undefined);
    // A node that is stopping may answer with an error instead.
    if (health?.caches === undefined) return undefined;
    for (const { name, lost } of health.caches) {
      if (lost > 0) this.#journal.fail(`The cache '${name}' has lost every copy of ${lost} segments.`);
    }
    return health as Health;
  }
}
