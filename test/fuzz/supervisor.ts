import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BOUNDS } from './bounds.ts';
import type { Folder } from './target.ts';

export interface Order {
  readonly name: string;
  readonly folder: Folder;
  readonly seed: number;
  /** At least one case is run. */
  readonly cpuMs: number;
  /** The number of the case to begin with. */
  readonly replay?: number;
  /** Prints each input, and gives stacks the lines of the source. That makes every refusal dear. */
  readonly shows?: boolean;
}

export interface Report {
  /** Empty if the process died. */
  readonly entries: readonly { name: string; cases: number; accepted: number }[];
  readonly cpuMs: number;
  readonly slowest?: { readonly number: number; readonly cpuMs: number };
  /** Each cause begins with `crash`, `hang` or `memory`. */
  readonly failures: readonly { readonly number: number; readonly cause: string }[];
}

/** Runs a target in a process of its own, under the heap cap. */
export async function supervise(order: Order): Promise<Report> {
  const folder = mkdtempSync(join(tmpdir(), 'tessera-fuzz-'));
  const progress = join(folder, 'case');
  writeFileSync(progress, '0');
  try {
    const child = fork(new URL('campaign.js', import.meta.url), [JSON.stringify(order), progress], {
      execArgv: [`--max-old-space-size=${BOUNDS.heapMiB}`, ...(order.shows ? ['--enable-source-maps'] : [])],
      stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
      // Whatever a target leaves in the temporary folder goes with this one.
      env: { ...process.env, TMPDIR: folder },
    });
    let report: Report | undefined;
    let lastWords = '';
    child.on('message', (message: Report) => {
      report = message;
    });
    child.stderr.on('data', (text) => {
      lastWords += text;
    });
    const [code, signal] = await once(child, 'close');
    if (report) return report;
    const number = Number.parseInt(readFileSync(progress, 'utf8'), 10) || 0;
    return { entries: [], cpuMs: 0, failures: [{ number, cause: causeOfDeath(lastWords, signal ?? code) }] };
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function causeOfDeath(lastWords: string, status: string | number): string {
  if (lastWords.includes('heap out of memory')) return `memory: over ${BOUNDS.heapMiB} MiB of heap`;
  return /^(hang|memory): .*/m.exec(lastWords)?.[0] ?? `crash: the process ended with ${status}\n${lastWords}`;
}
