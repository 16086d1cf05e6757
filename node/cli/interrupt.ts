import { once } from 'node:events';
import { constants } from 'node:os';

/** Under `npm run`, one Ctrl-C arrives twice: from the terminal, and passed on by npm. No finger is this quick. */
const ECHO_MS = 100;

/** The reason that `interruption` aborts with. */
export class Interruption extends Error {
  /** What a shell reports for a process that the signal has ended. */
  readonly exitCode: number;

  constructor(signal: NodeJS.Signals) {
    super(`Interrupted by ${signal}.`);
    this.exitCode = 128 + constants.signals[signal];
  }
}

/** Aborts at the first SIGINT or SIGTERM, so that the command can wind down. A second one ends the process at once. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  let first: { name: string; at: number } | undefined;
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    process.on(name, () => {
      first ??= { name, at: performance.now() };
      if (!controller.signal.aborted) controller.abort(new Interruption(name));
      else if (name !== first.name || performance.now() - first.at > ECHO_MS)
        process.exit(new Interruption(name).exitCode);
    });
  }
  return controller.signal;
}

export async function untilAborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
}
