import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import type { CacheSettings } from '../../proto/cache-settings.ts';
import type { Target } from './systems.ts';

export type Job =
  | { readonly type: 'transaction' }
  | { readonly type: 'fill'; readonly keys: number; readonly valueBytes?: number }
  | { readonly type: 'mix'; readonly keys: number; readonly inFlight: number; readonly durationMs: number };

export interface Tally {
  readonly operations: number;
  readonly elapsedMs: number;
  readonly cpuMs: number;
}

/** A client in a process of its own, so that no system inherits another's compiled code or garbage. */
export interface Load {
  run(job: Job): Promise<Tally>;
  stop(): void;
}

/** `settings` are for Tessera's cache. */
export function startLoad({ kind, servers, secured }: Target, settings: CacheSettings = {}): Load {
  const child = fork(fileURLToPath(new URL('load-process.js', import.meta.url)), [
    kind,
    JSON.stringify({ settings, secured }),
    ...servers,
  ]);
  const died = once(child, 'exit').then(() => undefined);
  return {
    async run(job) {
      child.send(job);
      const reply = await Promise.race([once(child, 'message'), died]);
      if (reply === undefined) throw new Error(`The load process for ${kind} failed.`);
      return reply[0] as Tally;
    },
    stop: () => void child.disconnect(),
  };
}
