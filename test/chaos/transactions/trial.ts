import type { Outcome } from '../history.ts';
import { keepPace } from '../pace.ts';
import { count } from '../report/summary.ts';
import type { Setting, Trial } from '../trial.ts';
import { Banks } from './banks.ts';
import { ClientProcess } from './client-process.ts';
import { Counters } from './counters.ts';
import { Lists } from './lists.ts';
import type { Terms } from './protocol.ts';
import { type Activity, type Answer, type Ask, type Demand, inBatches, type Subject } from './subject.ts';

const CALLS_PER_SECOND = 300;
/** The steps after a commit's decision have timeouts of their own, on top of the transaction's. */
const PATIENCE_MS = 60_000;
const UNDER_WAY_PER_CLIENT = 32;
const TIMEOUTS_MS = [100, 300, 300, 1000, 1000, 1000, 4000, 15_000];
/** Well over what it takes for a dead client's locks to lapse and for its commits to be settled. */
const AT_REST: Terms = { timeoutMs: 30_000 };
/** Of each kind, before the faults are over. A run with fewer has shown too little to pass. */
const MIN_COMMITS_PER_SECOND = 1;
const SECONDS_PER_INTERRUPTED_COMMIT = 15;

interface Kind {
  readonly name: string;
  readonly activity: Activity;
  readonly locking: Terms['locking'];
  readonly outcomes: Record<Outcome, number>;
  committedAmidFaults: number;
}

export async function openTransactionTrial(setting: Setting): Promise<Trial> {
  const trial = new TransactionTrial(setting);
  await trial.open();
  return trial;
}

/** The harness chooses and times every call and a client only makes it, so a client's death leaves no hole in the history. */
class TransactionTrial implements Trial {
  readonly processes: readonly ClientProcess[];
  readonly #setting: Setting;
  readonly #subjects: readonly Subject[];
  readonly #kinds: readonly Kind[];
  #calls = 0;
  #overwritten = false;

  constructor(setting: Setting) {
    const { clients, out, journal, random } = setting;
    this.processes = clients.map((site) => new ClientProcess(site, out, journal));
    this.#setting = setting;
    this.#subjects = [
      new Banks(random.fork()),
      new Lists(random.fork()),
      new Counters('transactional', random.fork()),
      new Counters('atomic', random.fork()),
    ];
    this.#kinds = this.#subjects.flatMap(({ activities }) => activities).flatMap(kindsOf);
  }

  async open(): Promise<void> {
    for (const client of this.processes) client.start();
    for (const client of this.processes) await client.untilReady();
    const demand = this.#demandOf(this.processes[0]!, () => {});
    for (const subject of this.#subjects) await subject.open?.(demand);
  }

  run(signal: AbortSignal): Promise<void> {
    const { journal, rate = CALLS_PER_SECOND } = this.#setting;
    return keepPace({ perSecond: rate, patienceMs: PATIENCE_MS }, journal, signal, () => this.#callAtRandom());
  }

  async inspect(): Promise<void> {
    const { journal, history, random } = this.#setting;
    journal.say('Reading and then writing every key');
    for (const client of this.processes) await client.untilReady();
    const demand = this.#demandOf(random.pick(this.processes), (line) => history.record(line));
    for (const subject of this.#subjects) await subject.inspect(demand);
    for (const keys of inBatches(this.#subjects.flatMap(({ keys }) => keys))) {
      await demand('overwrite', { keys, value: 0 });
    }
    this.#overwritten = true;
  }

  judge(): ReturnType<Trial['judge']> {
    const { journal, seconds } = this.#setting;
    journal.say('Checking the history');
    const interrupted = this.processes.reduce((sum, client) => sum + client.interruptedCommits, 0);
    const scarce = this.#kinds.filter((kind) => kind.committedAmidFaults < MIN_COMMITS_PER_SECOND * seconds);
    const shortfalls = scarce.map((kind) => `only ${kind.committedAmidFaults} ${kind.name} succeeded in ${seconds} s`);
    if (interrupted < Math.floor(seconds / SECONDS_PER_INTERRUPTED_COMMIT)) {
      shortfalls.push(`clients were struck in mid-commit only ${interrupted} times`);
    }
    const checks = [
      ...this.#subjects.map((subject) => ({ key: `${subject.name}:`, reason: subject.findFlaw() })),
      { key: 'Not every key', reason: this.#overwritten ? undefined : 'could be read and written at the end' },
      { key: 'The run shows too little:', reason: shortfalls.join(', ') || undefined },
    ];
    const failures = checks.flatMap(({ key, reason }) => (reason === undefined ? [] : { key, reason }));
    const findings = this.#kinds.map(
      ({ name, outcomes: { ok, 'not-applied': refused, unknown } }) =>
        `${count(ok)} ${name} succeeded, ${count(refused)} were not applied, ${count(unknown)} are unknown.`,
    );
    findings.push(`Clients were killed or frozen in mid-commit ${count(interrupted)} times.`);
    return { verdict: { passed: checks.length - failures.length, failures }, findings };
  }

  async #callAtRandom(): Promise<void> {
    const { random, history, seconds } = this.#setting;
    const client = random.pick(this.processes);
    if (!client.ready || client.underWay >= UNDER_WAY_PER_CLIENT) return;
    const kind = random.pick(this.#kinds);
    const terms = { locking: kind.locking, timeoutMs: random.pick(TIMEOUTS_MS) };
    const note = (line: Answer<unknown>): void => {
      history.record(line);
      kind.outcomes[line.outcome]++;
      if (line.outcome === 'ok' && line.end < seconds * 1e6) kind.committedAmidFaults++;
    };
    await kind.activity.perform(this.#askOf(client, terms, note));
  }

  #askOf(client: ClientProcess, terms: Terms, note: (line: Answer<unknown>) => void): Ask {
    const { journal } = this.#setting;
    return async (program, input) => {
      const name = `${client.name}#${++this.#calls}`;
      const start = Math.floor(journal.now * 1e6);
      const reply = await client.run(program, input, terms);
      const line = { name, program, input, ...terms, start, end: Math.ceil(journal.now * 1e6), ...reply };
      note(line);
      return line as never;
    };
  }

  #demandOf(client: ClientProcess, note: (line: Answer<unknown>) => void): Demand {
    const ask = this.#askOf(client, AT_REST, note);
    return async (program, input) => {
      const answer = await ask(program, input);
      if (answer.outcome === 'ok') return answer;
      throw new Error(`${answer.name} (${program}) failed though there is no fault. ${answer.error}`);
    };
  }
}

function kindsOf(activity: Activity): Kind[] {
  const lockings = activity.transactional ? (['optimistic', 'pessimistic'] as const) : [undefined];
  return lockings.map((locking) => ({
    name: locking ? `${locking} ${activity.name}` : activity.name,
    activity,
    locking,
    outcomes: { ok: 0, 'not-applied': 0, unknown: 0 },
    committedAmidFaults: 0,
  }));
}
