import { readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { expect } from 'vitest';
import { type CacheSettings, connect, type RemoteGrid } from '../../client/index.ts';
import { errorFromCode } from '../../proto/errors.ts';
import type { limits } from '../../proto/limits.ts';
import { ProcessCluster, type RunOptions } from '../../scripts/processes.ts';
import { RawGrpc } from './raw-grpc.ts';

export type LimitName = keyof typeof limits;
export type Figures = Partial<Record<LimitName, number>>;

/** V8 ends a process whose heap outgrows the first. Entries and buffers lie outside the heap, so the second is checked. */
const HEAP_MIB = 256;
const RESIDENT_MIB = 768;

export interface NodeOptions {
  flags?: string[];
  /** Replaces figures of proto/limits.ts before the node loads. */
  lowered?: Figures;
  /** How many members the cluster has. Each is capped, and calls go to the first. */
  members?: number;
  /** Gives the cluster an administrator, as whom `grid` and unary `grpc` calls log in. */
  adminPassword?: string;
  heapMiB?: number;
  residentMiB?: number;
}

/** Options for any command, which cap its heap and lower its limits. */
export function capped({ heapMiB = HEAP_MIB, lowered = {} }: NodeOptions = {}): RunOptions {
  const source = `import { limits } from '${pathToFileURL('dist/proto/limits.js')}';
    Object.assign(limits, ${JSON.stringify(lowered)});`;
  const preload = `data:text/javascript;base64,${Buffer.from(source).toString('base64')}`;
  return { env: { NODE_OPTIONS: `--max-old-space-size=${heapMiB} --import=${preload}` } };
}

/** A real `tessera serve` under a memory cap, and the three ways to call it: `grid`, `grpc` and `rest`. */
export class CappedNode {
  readonly cluster: ProcessCluster;
  readonly server: string;
  readonly grid: RemoteGrid;
  readonly grpc: RawGrpc;
  readonly #residentMiB: number;
  #names = 0;

  static async start(options: NodeOptions = {}): Promise<CappedNode> {
    const { adminPassword: password, flags: own = [] } = options;
    const flags = own.includes('--plugins') ? own : ['--plugins', 'test/limits/plugin.mjs', ...own];
    const cluster = await ProcessCluster.start(options.members ?? 1, flags, capped(options));
    try {
      if (password) {
        // Not by a flag, since a cluster that has users does not tell a stranger that it is ready.
        const stranger = new RawGrpc(cluster.servers[0]);
        await stranger
          .call('CreateUser', { name: 'admin', password, roles: ['admin'] })
          .finally(() => stranger.close());
      }
      const grid = await connect({
        servers: cluster.servers,
        timeoutMs: 100_000,
        ...(password && { auth: { username: 'admin', password } }),
      });
      await (await grid.getOrCreateCache('witness', { segments: 1 })).put('before', 'kept');
      return new CappedNode(cluster, grid, options);
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  private constructor(
    cluster: ProcessCluster,
    grid: RemoteGrid,
    { residentMiB = RESIDENT_MIB, adminPassword }: NodeOptions,
  ) {
    this.cluster = cluster;
    this.server = cluster.servers[0];
    this.grid = grid;
    this.grpc = new RawGrpc(this.server, adminPassword && `Basic ${btoa(`admin:${adminPassword}`)}`);
    this.#residentMiB = residentMiB;
  }

  /** A new cache. */
  cache(settings: CacheSettings = {}) {
    return this.grid.getOrCreateCache(`cache-${++this.#names}`, { segments: 4, ...settings });
  }

  /** Resolves to the body. A failure rejects with the error that its code names, as our client would. */
  async rest(method: string, path: string, body?: string | Uint8Array, headers = {}): Promise<string> {
    const response = await fetch(`http://${this.server}/rest/v2/${path}`, { method, body, headers });
    const text = await response.text();
    if (response.ok) return text;
    const { code, message } = JSON.parse(text);
    throw errorFromCode(code, message);
  }

  /** Every member lives and has stayed under the cap, what was stored at the start is there, and writes are taken. */
  async expectUnharmed(): Promise<void> {
    for (const { process } of this.cluster.nodes) {
      expect(process.running, `The node has ended:\n${process.output.slice(-4000)}`).toBe(true);
      const [, peakKiB] = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${process.child.pid}/status`, 'utf8'));
      expect(Number(peakKiB) / 1024, 'Peak resident MiB').toBeLessThan(this.#residentMiB);
    }
    const witness = await this.grid.getOrCreateCache('witness');
    await witness.put('after', ++this.#names);
    expect([await witness.get('before'), await witness.get('after')]).toEqual(['kept', this.#names]);
  }

  /** Drops the caches and schemas that a case has made. */
  async tidy(): Promise<void> {
    this.grpc.cancelStreams();
    const names = (await this.grid.cacheNames()).filter((name) => name !== 'witness' && !name.startsWith('___'));
    await Promise.all(names.map((name) => this.grid.dropCache(name)));
    const { schemas } = await this.grpc.call('ListSchemas', {});
    for (const { name } of schemas) await this.grid.schemas.remove(name);
  }

  async stop(): Promise<void> {
    this.grpc.close();
    await this.cluster.stop();
    await this.grid.close();
  }
}
