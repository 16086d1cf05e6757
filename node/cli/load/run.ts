import { RemoteBackend } from '../../../client/remote-backend.ts';
import { ProgressBar } from '../progress.ts';
import { reachOf } from '../reach.ts';
import type { ServerFlags } from '../server-option.ts';
import { counted, printable } from '../terminal.ts';
import { type Feedback, type LoadOptions, loadFile } from './load.ts';

export interface LoadFlags extends LoadOptions, ServerFlags {}

/** `tessera load`: the summary goes to standard output, and notes and progress to standard error. */
export async function runLoad(cache: string, path: string, flags: LoadFlags): Promise<void> {
  const startedAt = performance.now();
  const bar = new ProgressBar(process.stderr, (rows) => counted(rows, 'row'));
  const feedback: Feedback = {
    progress: (stage, fraction, rows) => bar.draw(stage, fraction, rows),
    note(message: string): void {
      bar.erase();
      process.stderr.write(`note: ${printable(message)}\n`);
    },
  };
  let backend: RemoteBackend | undefined;
  async function connect(): Promise<RemoteBackend> {
    backend = await RemoteBackend.connect({ ...(await reachOf(flags)), onWarning: feedback.note });
    return backend;
  }

  try {
    const { rows, type, keyField = 'row number' } = await loadFile(cache, path, flags, connect, feedback);
    const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
    const summary = `Loaded ${counted(rows, 'row')} into '${cache}' as ${type}, keyed by ${keyField}, in ${seconds} s.`;
    bar.erase();
    process.stdout.write(`${printable(summary)}\n`);
  } finally {
    bar.erase();
    await backend?.close();
  }
}
