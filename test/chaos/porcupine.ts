import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

/** Both as seen from dist/harness/test/chaos. */
const SOURCE = fileURLToPath(new URL('../../../../test/chaos/checker', import.meta.url));
const PROGRAM = fileURLToPath(new URL('checker', import.meta.url));

export interface Verdict {
  /** How many keys are linearizable. */
  readonly passed: number;
  /** A `picture` is the name of a file beside the history. */
  readonly failures: readonly { key: string; reason: string; picture?: string }[];
}

/** May fetch Porcupine, so it must come before the run leaves the machine's network. */
export function buildChecker(): void {
  const { status, error } = spawnSync('go', ['build', '-buildvcs=false', '-o', PROGRAM], {
    cwd: SOURCE,
    stdio: 'inherit',
  });
  if (status !== 0)
    throw new Error(`Could not build the checker, which needs Go 1.22 or later. ${error?.message ?? ''}`);
}

export function checkHistory(path: string): Verdict {
  const { status, signal, error, stdout, stderr } = spawnSync(PROGRAM, [path], {
    encoding: 'utf8',
    maxBuffer: 2 ** 26,
  });
  if (status === 0 || status === 1) return JSON.parse(stdout);
  throw new Error(`The checker gave no verdict: ${error?.message ?? signal ?? stderr.trim()}`);
}
