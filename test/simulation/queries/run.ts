import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import type { CacheSettings } from '../../../proto/cache-settings.ts';
import type { QueryAnswer } from '../../../proto/query.ts';
import type { Counters } from '../coverage.ts';
import { CACHE, type SimulatedNode } from '../grid.ts';
import { Patches } from '../patch.ts';
import type { Report, RunOptions } from '../run.ts';
import { SeededRandom } from '../world/random.ts';
import { type Entry, Factory } from './data.ts';
import { countPaths, loadEnginesAtOnce, slowDown, sometimesGoBySegment } from './instruments.ts';
import { Naive } from './naive.ts';
import type { Query } from './query.ts';
import { ANALYZERS, PACKAGE, Schema } from './schema.ts';
import { CACHES, type Outcome, Site } from './site.ts';
import { drawQuery, type Purpose } from './statements.ts';
import { drawIndexWork, drawMove } from './upheavals.ts';
import { Judge, oneLine } from './verdicts.ts';
import { drawScript, LONGEST_LIFE_MS, outcomeOf, play } from './writers.ts';

/** An expired entry counts towards scores until it is reaped. */
const REAPING_MS = 1500;
const LONGEST_ROUND_MS = 600_000;

export interface QueryRunOptions extends RunOptions {
  /** Takes few entries and ends after the first writes, for a run of about a second. */
  readonly brief?: boolean;
}

/** Gives one node and three the same schema, entries and queries, and checks every answer. All follows from the seed. */
export async function runQuerySeed(seed: number, options: QueryRunOptions = {}): Promise<Report> {
  const patches = new Patches();
  const trial = new Trial(seed, options);
  let failure: string | undefined;
  try {
    options.plant?.(patches);
    await trial.run(patches);
  } catch (error) {
    failure = (error as Error).stack;
  } finally {
    patches.undo();
  }
  return { seed, digest: trial.digest, counters: trial.counters, failure };
}

function drawSettings(size: number, random: SeededRandom): CacheSettings {
  const stored = random.chance(0.25);
  return {
    ...random.pick([{ owners: 2 }, { owners: 2 }, { owners: 2 }, { mode: 'replicated' }]),
    segments: random.pick([1, 4, 16, 16]),
    store: stored ? { type: 'local' } : undefined,
    eviction: stored && random.chance(0.7) ? { maxCount: Math.ceil(size / 3) } : undefined,
    query: { analyzers: ANALYZERS },
    indexing: {
      mode: random.pick(['auto', 'auto', 'auto', 'manual']),
      refreshInterval: random.pick([undefined, undefined, 10, 100, 60_000]),
      entities: random.pick([undefined, undefined, [`${PACKAGE}.Item`]]),
      storage: random.pick(['heap', 'filesystem']),
    },
  };
}

class Trial {
  readonly counters: Counters = {};
  readonly #random: SeededRandom;
  readonly #brief: boolean;
  readonly #size: number;
  readonly #settings: CacheSettings;
  readonly #sites: Site[];
  readonly #schema: Schema;
  readonly #stepMs: number;
  #factory: Factory;
  #entries: Entry[] = [];
  /** The one whose world is running. */
  #site: Site;

  constructor(seed: number, { brief = false, onTrace }: QueryRunOptions) {
    const random = new SeededRandom(~seed);
    this.#random = random;
    this.#brief = brief;
    this.#size = brief ? 100 : random.pick([12, 80, 80, 80, 300, 300, 300, 300, 300, 1000, 1000, 3200]);
    this.#settings = drawSettings(this.#size, random);
    this.#sites = [1, 3].map((nodes) => new Site(nodes, seed, this.#settings));
    this.#schema = new Schema(random);
    this.#stepMs = random.pick([1, 4, 15]);
    for (const { world } of this.#sites) world.onTrace = onTrace ?? world.onTrace;
  }

  get digest(): string {
    return this.#sites.map(({ world }) => world.digest()).join('');
  }

  async run(patches: Patches): Promise<void> {
    const random = this.#random;
    const world = () => this.#site.world;
    countPaths(patches, (path, taken) => this.#count(path, Number(taken)));
    slowDown(patches, world, Math.ceil(this.#size / random.pick([10, 30])), this.#stepMs);
    sometimesGoBySegment(patches, world);
    loadEnginesAtOnce(patches, world);

    await this.#load();
    await this.#queryWhileMoving();
    await this.#queryWhileWriting();
    if (this.#brief) return;
    await this.#queryLocally();
    await this.#changeSchema();
    await this.#queryWhileMoving();
    await this.#delete();
    await this.#queryWhileWriting();
    await this.#restartLoneNode();
    await this.#queryWhileMoving();
    const errors = this.#sites.flatMap(({ boots }) => boots.flatMap(({ process }) => process.errors));
    assert.deepEqual(errors, [], 'A node has logged an error');
  }

  /** In batches, some of which get a run of their own. */
  async #load(): Promise<void> {
    const factory = new Factory(this.#schema, this.#random);
    this.#factory = factory;
    this.#entries = Array.from({ length: this.#size }, () => factory.entry(factory.key()));
    const text = this.#schema.text(this.#random);
    await this.#onEachSite(async (site) => {
      const { world, random } = site;
      world.trace('run', `${this.#size} entries, ${JSON.stringify(this.#settings)}\n${text}`);
      await site.open(text);
      for (const waiting = [...this.#entries]; waiting.length > 0; await world.run(random.pick([0, 0, 600]))) {
        const batch = waiting.splice(0, random.int(1, this.#size));
        await world.settle(Promise.all(batch.map((entry) => site.change({ key: entry.key, entry }))));
      }
      const { search } = site.nodes[0].node;
      const isBuilt = async () =>
        (await world.settle(search.reindex({ cache: CACHE, local: false }, 'first'))).finished;
      if (random.chance(0.7)) while (!(await isBuilt()));
    });
  }

  /** No entry changes, so there is one right answer, whatever happens to segments and indexes. */
  async #queryWhileMoving(): Promise<void> {
    const checks = this.#draw('any').map((query) => ({ query, check: this.#exactCheck(query, this.#entries) }));
    await this.#onEachSite((site) => this.#amidUpheavals(site, checks, 1));
  }

  async #queryWhileWriting(): Promise<void> {
    const script = drawScript(this.#entries, this.#factory, this.#random);
    const checks = this.#draw('traceable').map((query) => {
      const judge = new Judge(query, new Naive(query, []), this.#factory.schemas);
      const check = (outcome: Outcome, cache: string) => {
        const candidates = this.#site.histories.get(cache).during(outcome);
        const missed = judge.checkWithin(outcome.answer, candidates, this.#isApproximate(query, cache));
        this.#count('neighbours missed by a graph', missed);
        this.#count('answers judged under writes');
      };
      return { query, check };
    });
    await this.#onEachSite(async (site) => {
      let querying = true;
      const writing = play(site, script, this.#stepMs / site.random.pick([1, 4]), () => querying);
      await this.#amidUpheavals(site, checks, 0.4, () => {
        querying = false;
        return writing;
      });
      if (script.some(({ lifespanMs }) => lifespanMs)) await site.world.run(LONGEST_LIFE_MS + REAPING_MS);
    });
    this.#entries = outcomeOf(script, this.#entries);
  }

  async #queryLocally(): Promise<void> {
    const queries = this.#draw('any').slice(0, 2);
    await this.#onEachSite(async (site) => {
      const node = site.random.pick(site.nodes);
      // A backup shows a write only once it has heard of its commit.
      await site.world.run(500);
      for (const cache of CACHES) {
        const held = this.#entries.filter(({ key }) => site.holds(node, cache, key));
        const asked = queries.map((query) => this.#ask(cache, query, this.#exactCheck(query, held), node));
        await site.world.settle(Promise.all(asked));
      }
    });
  }

  async #changeSchema(): Promise<void> {
    this.#schema.annotate(0.4);
    const text = this.#schema.text(this.#random);
    await this.#onEachSite(async (site) => {
      site.world.trace('run', text);
      await site.register(text);
    });
  }

  /** What it leaves is checked by the queries that follow. */
  async #delete(): Promise<void> {
    const victimsOf = (query: Query) => new Naive(query, []).rows(this.#entries).map(({ entry }) => entry);
    const query = this.#draw('delete').find((it) => victimsOf(it).length <= this.#entries.length / 4);
    if (!query) return;
    const victims = new Set(victimsOf(query));
    const check = ({ answer }: Outcome) => assert.equal(answer.hitCount, victims.size);
    await this.#onEachSite(async (site) => {
      // A node that only joins cannot take the statement down with it.
      const joining = site.nodes.length > 1 && site.nodes.length < 4 ? site.boot() : undefined;
      await site.world.settle(Promise.all([joining, ...CACHES.map((cache) => this.#ask(cache, query, check))]));
      site.forget([...victims].map(({ key }) => key));
      await site.untilSafe();
    });
    this.#count('entries deleted by a statement', victims.size);
    this.#entries = this.#entries.filter((entry) => !victims.has(entry));
  }

  async #restartLoneNode(): Promise<void> {
    if (!this.#settings.store) return;
    [this.#site] = this.#sites;
    await this.#site.restartAll((node) => (this.#random.chance(0.5) ? node.kill() : node.terminate()));
  }

  #exactCheck(query: Query, entries: readonly Entry[]) {
    const naive = new Naive(query, entries);
    const judge = new Judge(query, naive, this.#factory.schemas);
    const rows = naive.rows(entries);
    let first: string | undefined;
    return ({ answer }: Outcome, cache: string) => {
      if (this.#isApproximate(query, cache)) {
        const candidates = entries.map((entry) => ({ key: entry.key, versions: [entry], throughout: true }));
        return this.#count('neighbours missed by a graph', judge.checkWithin(answer, candidates, true));
      }
      judge.checkExactly(answer, rows);
      first ??= fingerprintOf(answer);
      if (!judge.isUnordered) assert.equal(fingerprintOf(answer), first, 'The bytes differ from an earlier answer');
      this.#count('answers compared exactly');
      this.#count('answers compared exactly that had rows', Number(answer.rows.length > 0));
    };
  }

  #isApproximate({ approximate }: Query, cache: string): boolean {
    return approximate && cache === CACHE;
  }

  /** Starts the queries one after another, but at once whenever the topology changes, so that moves overtake them. */
  async #amidUpheavals(site: Site, checks, moveShare: number, finish?: () => Promise<void>): Promise<void> {
    const { world, random } = site;
    const moves = site !== this.#sites[0] && random.chance(moveShare) ? [drawMove(site)] : [];
    const works = random.chance(0.5) ? [drawIndexWork(site, this.#schema.text(random))] : [];
    const upheavals = [...moves, ...works].map(async (upheaval) => {
      await site.sleep(random.between(0, 20 * this.#stepMs));
      world.trace('run', `upheaval ${upheaval.name}`);
      await upheaval(site);
    });
    const asked = [];
    for (const { query, check } of checks) {
      asked.push(...CACHES.map((cache) => this.#ask(cache, query, check).catch((error) => world.fail(error))));
      const [{ version }, due] = [site.topology, world.now + random.between(0, 20 * this.#stepMs)];
      await world.until(() => site.topology.version > version || world.now >= due);
    }
    await world.settle(Promise.all(asked).then(finish), LONGEST_ROUND_MS);
    await world.settle(Promise.all(upheavals));
    await site.untilSafe();
  }

  async #ask(cache: string, query: Query, check, local?: SimulatedNode): Promise<void> {
    const site = this.#site;
    const { text, params, offset, maxResults, hitCountAccuracy, pageSize } = query;
    const described = `${text} ${oneLine({ params, offset, maxResults, hitCountAccuracy, pageSize, local: local?.host })}`;
    try {
      site.world.trace('run', `asking ${cache}: ${described}`);
      const outcome = await site.ask(cache, query, local);
      site.world.trace('run', `answered ${outcome.answer && fingerprintOf(outcome.answer)}`);
      if (outcome.answer) check(outcome, cache);
      else this.#count('queries lost with their node');
    } catch (error) {
      const where = `${site === this.#sites[0] ? 'one node' : 'three nodes'}, ${cache}, at ${site.world.now.toFixed(3)} ms`;
      error.stack = `${where}: ${described}\n${error.stack}`;
      throw error;
    }
  }

  #draw(purpose: Purpose): Query[] {
    return Array.from({ length: 12 }, () => drawQuery(this.#schema, this.#entries, purpose, this.#random));
  }

  async #onEachSite(action: (site: Site) => Promise<void>): Promise<void> {
    for (const site of this.#sites) {
      this.#site = site;
      await action(site);
    }
  }

  #count(name: string, times = 1): void {
    if (times > 0) this.counters[name] = (this.counters[name] ?? 0) + times;
  }
}

function fingerprintOf({ rows, hitCount }: QueryAnswer): string {
  const hash = createHash('sha1');
  for (const { key, cells } of rows) for (const bytes of [key, ...cells]) hash.update(bytes);
  return `${hitCount} ${hash.digest('hex').slice(0, 12)}`;
}
