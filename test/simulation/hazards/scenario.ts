import { onTestFinished } from 'vitest';
import { type GridOptions, SimulatedGrid } from '../grid.ts';
import { Patches } from '../patch.ts';
import { Referee } from '../referee.ts';
import { checkStores } from '../stores.ts';
import { Workload } from '../workload.ts';

/** A grid whose invariants are watched for the length of the test. */
export class Scenario extends SimulatedGrid {
  readonly patches = new Patches();
  readonly referee = new Referee(this, this.patches);

  /** Starts callers on the given nodes and on clients. Finishing checks all that they were told. */
  load({ clients = 2, embedded = this.nodes, timeoutsMs = undefined as number[] | undefined, evictShare = 0 } = {}) {
    const workload = new Workload(this, {
      keys: 12,
      thinkMs: 20,
      readShare: 0.4,
      largeShare: 0,
      timeoutsMs,
      evictShare,
    });
    for (let count = 0; count < clients; count++) workload.employ(this.addClient(), 2);
    for (const node of embedded) workload.employ(node, 1);
    return {
      calls: () => [...workload.histories.values()].flat(),
      finish: async () => {
        workload.running = false;
        await this.untilSafe();
        await workload.readAll(this.addClient());
        await this.world.run(500);
        this.referee.checkHistories(workload);
        this.referee.checkCopies();
        checkStores(this);
      },
    };
  }

  /** Writes keys to every segment. The result reads them all back, and lists those that are wrong. */
  async fill(count = 200): Promise<() => Promise<string[]>> {
    const keys = Array.from({ length: count }, (_, index) => Buffer.from(`cold ${index}`));
    await this.nodes[0].run((cache) => cache.putAll(keys.map((key) => [key, key])));
    return async () => {
      const found = await this.addClient().run((cache) => cache.getAll(keys));
      return keys.filter((key, index) => !found[index] || !key.equals(found[index].value)).map(String);
    };
  }

  /** A key whose primary and backups are as the test wants them. */
  keyWhere(wanted: (key: string) => boolean): string {
    const key = Array.from({ length: 1000 }, (_, index) => `key ${index}`).find(wanted);
    if (key === undefined) throw new Error(`No key fits ${wanted}`);
    return key;
  }

  cut(from: { process: { host: string } }, to: { process: { host: string } }): void {
    this.world.internet.cutOneWay(from.process.host, to.process.host);
  }

  heal(): void {
    this.world.internet.heal();
  }
}

export function unformed(options: GridOptions): Scenario {
  const grid = new Scenario(options);
  onTestFinished(() => grid.patches.undo());
  return grid;
}

export function scenario(options: GridOptions): Promise<Scenario> {
  return unformed(options).form();
}

export const bytes = (text: string) => Buffer.from(text);
