import assert from 'node:assert/strict';
import { hasLocalStore, hasSharedStore } from '../../proto/cache-settings.ts';
import { ClosedError, OutcomeUnknownError } from '../../proto/errors.ts';
import type { Notice } from '../../proto/listening.ts';
import { Audit } from './audit.ts';
import type { Count } from './coverage.ts';
import { type SimulatedClient, type SimulatedGrid, SimulatedNode } from './grid.ts';
import type { Ledger } from './ledger.ts';
import { NearClient, Subscriber, servePulls } from './subscribers.ts';
import { isRefusal, nameOf, type Workload } from './workload.ts';
import type { SeededRandom } from './world/random.ts';

/** Long enough for a poll that was lost to time out, and to be made again. */
const CATCH_UP_MS = 30_000;
/** A near client goes back to this many keys, so that it still reads them when their bound has passed. */
const FAMILIAR_KEYS = 10;

type Place = SimulatedClient | SimulatedNode;

/** The subscribers and the near cache of a random run. */
export class Audience {
  readonly #grid: SimulatedGrid;
  readonly #ledger: Ledger;
  readonly #workload: Workload;
  readonly #count: Count;
  readonly #random: SeededRandom;
  readonly #members: { where: Place; subscriber: Subscriber; audit: Audit }[] = [];

  constructor(grid: SimulatedGrid, ledger: Ledger, workload: Workload, count: Count) {
    this.#grid = grid;
    this.#ledger = ledger;
    this.#workload = workload;
    this.#count = count;
    this.#random = grid.world.random.fork();
    servePulls(grid);
  }

  /** Some subscribe at once, and some amid the faults. */
  gather(faultyMs: number): void {
    const random = this.#random;
    const grid = this.#grid;
    for (let count = random.int(1, 3); count > 0; count--) {
      const onNode = random.chance(0.35);
      grid.world.schedule(random.pick([0, random.between(0, faultyMs)]), () => {
        void this.#subscribe(random.pick<Place>(onNode && grid.nodes.length > 0 ? grid.nodes : grid.clients));
      });
    }
    if (random.chance(0.5)) this.#readNear(random.pick(grid.clients), random.pick([400, 1000]));
  }

  /** At rest, whoever is still subscribed has heard of every change, or of a gap in its place. */
  async check(): Promise<void> {
    const { world, definition } = this.#grid;
    await world.eventually(() => {
      for (const { where, audit } of this.#members) if (where.process.alive) audit.checkComplete();
    }, CATCH_UP_MS);
    for (const { where, subscriber } of this.#members) {
      const { ended } = subscriber;
      if (ended && !(ended instanceof ClosedError && where instanceof SimulatedNode && where.leaving)) throw ended;
      // What is purged from a shared store has a previous value that no event has told of.
      if (hasSharedStore(definition)) continue;
      assert.equal(subscriber.breaks[0]?.slice(0, 200), undefined, 'An event has the wrong previous value');
    }
  }

  async #subscribe(where: Place): Promise<void> {
    const random = this.#random;
    const { world, definition } = this.#grid;
    const events = ['created', 'modified', 'removed', 'expired', 'loaded', 'evicted'] as const;
    const includeCurrentState = !hasSharedStore(definition) && random.chance(0.4);
    const restMs = random.pick([0, 0, 300, 4000]);
    const interest = { events: hasLocalStore(definition) ? events.slice(0, -2) : events, includeCurrentState };
    const subscriber = await Subscriber.start(where, interest).catch((error) => {
      if (!isRefusal(error)) world.fail(error);
    });
    if (!subscriber) return;

    const audit = new Audit(`The subscriber on ${where.process.host}`, this.#ledger, includeCurrentState);
    this.#members.push({ where, subscriber, audit });
    let source = this.#sourceOf(where);
    subscriber.onBatch = (batch) => {
      try {
        audit.hear(batch);
      } catch (error) {
        world.fail(error);
      }
      for (const notice of batch.notices) this.#tally(notice);
      this.#count('subscription resumed on another node', source !== this.#sourceOf(where));
      source = this.#sourceOf(where);
      if (restMs > 0 && this.#workload.running)
        subscriber.stalled = new Promise<void>((resolve) => where.process.schedule(random.between(0, restMs), resolve));
    };
  }

  #sourceOf(where: Place): string | undefined {
    return where instanceof SimulatedNode ? where.id : where.pool.home?.member;
  }

  #tally(notice: Notice): void {
    if (notice.type !== 'gap') this.#count(notice.initial ? 'current state reported' : 'event reported');
    else this.#count(notice.reason === 'dataLost' ? 'gap reported for lost data' : 'gap reported for lost events');
  }

  #readNear(client: SimulatedClient, maxStalenessMs: number): void {
    const random = this.#random;
    const workload = this.#workload;
    const { world } = this.#grid;
    const { cache, near, process } = new NearClient(client, { maxCount: FAMILIAR_KEYS, maxStalenessMs });
    const familiar = Array.from({ length: FAMILIAR_KEYS }, () => random.pick(workload.keys));
    const read = () => {
      if (!workload.running) return near.reset();
      process.schedule(random.between(0, 80), read);
      const position = random.int(0, FAMILIAR_KEYS - 1);
      if (random.chance(0.2)) familiar[position] = random.pick(workload.keys);
      const [key, { hits }] = [familiar[position], near.statistics];
      const reading = cache.read(Buffer.from(key), ({ value }) => nameOf(value), { timeoutMs: 1000 });
      const hit = near.statistics.hits > hits;
      this.#count('near hit', hit);
      reading.then(
        (value) => hit && workload.recordHit(client, key, value, maxStalenessMs),
        (error) => isRefusal(error) || error instanceof OutcomeUnknownError || world.fail(error),
      );
    };
    process.enter(read);
  }
}
