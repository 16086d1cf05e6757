import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Trace } from './hit-ratio-traces.ts';

/** This file runs from dist/, and the Java source stays where it is. */
const PEER = fileURLToPath(new URL('../../../scripts/bench/hit-ratio-caffeine', import.meta.url));

export interface CaffeineResults {
  readonly version: string;
  /** The hits of each run. */
  readonly hits: ReadonlyMap<Trace, readonly number[]>;
}

export function replayInCaffeine(traces: readonly Trace[], runs: number): CaffeineResults {
  const classpath = resolveClasspath();
  const input = traces.map(({ capacity, keys }) => `${capacity} ${keys.join(' ')}\n`).join('');
  const lines = run('java', ['-cp', classpath, 'Replay.java', `${runs}`], input).split('\n');
  return {
    version: /caffeine-([\d.]+)\.jar/.exec(classpath)![1]!,
    hits: new Map(traces.map((trace, i) => [trace, lines[i]!.split(' ').map(Number)])),
  };
}

function resolveClasspath(): string {
  const scratch = mkdtempSync(join(tmpdir(), 'tessera-bench-'));
  try {
    const file = join(scratch, 'classpath');
    run('mvn', ['--quiet', '--batch-mode', 'dependency:build-classpath', `-Dmdep.outputFile=${file}`]);
    return readFileSync(file, 'utf8');
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

function run(command: string, args: readonly string[], input = ''): string {
  const { status, stdout, stderr } = spawnSync(command, args, { cwd: PEER, input, encoding: 'utf8' });
  if (status === 0) return stdout;
  if (stdout === null) throw new Error(`This benchmark needs ${command} on the PATH. Install Maven and a JDK.`);
  throw new Error(`${command} failed in ${PEER}:\n${stdout}${stderr}`);
}
