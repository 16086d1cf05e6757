import { backUp } from '../../client/backup/back-up.ts';
import type { CommonOptions } from '../../client/backup/options.ts';
import { restore } from '../../client/backup/restore.ts';
import { RemoteBackend } from '../../client/remote-backend.ts';
import type { Backend } from '../../proto/backend.ts';
import { type CacheDefinition, isPerMember } from '../../proto/cache-settings.ts';
import { Interruption, interruption } from './interrupt.ts';
import { ProgressBar } from './progress.ts';
import { reachOf } from './reach.ts';
import type { ServerFlags } from './server-option.ts';
import { counted, printable } from './terminal.ts';

export interface BackupFlags extends ServerFlags {
  readonly cache?: string[];
  readonly overwrite?: boolean;
  readonly keepDefinitions?: boolean;
}

interface Report {
  readonly summary: string;
  readonly notes: readonly string[];
}

const STAGES = { saving: 'Saving', checking: 'Checking', restoring: 'Writing' } as const;

const entries = (count: number): string => counted(count, 'entry', 'entries');

export function runBackup(path: string, flags: BackupFlags): Promise<void> {
  return run(flags, 'No backup was written.', async (backend, options) => {
    const saved = await backUp(backend, path, { ...options, overwrite: flags.overwrite });
    const what = `${entries(saved.entries)} of ${counted(saved.caches.length, 'cache')}`;
    return {
      summary: `Saved ${what} and ${counted(saved.schemas.length, 'schema')} to '${path}' (${counted(saved.bytes, 'byte')})`,
      notes: perMemberNotes(saved.caches, `Only those of ${flags.server} were saved.`),
    };
  });
}

export function runRestore(path: string, flags: BackupFlags): Promise<void> {
  const { overwrite, keepDefinitions } = flags;
  return run(flags, 'The restore may be partial. Run it again to finish.', async (backend, options) => {
    const { caches, restored, expired, backedUpAt } = await restore(backend, path, {
      ...options,
      overwrite,
      keepDefinitions,
    });
    const notes = caches
      .filter(({ kept }) => kept > 0)
      .map(({ name, kept }) => `Kept ${entries(kept)} that '${name}' had already. --overwrite replaces them.`);
    if (expired > 0) notes.push(`Skipped ${entries(expired)} that had expired.`);
    return {
      summary: `Restored ${entries(restored)} to ${counted(caches.length, 'cache')} from the backup of ${backedUpAt.toISOString()}`,
      notes: [...notes, ...perMemberNotes(caches, `It was restored only to ${flags.server}.`)],
    };
  });
}

function perMemberNotes(caches: readonly Pick<CacheDefinition, 'name' | 'mode'>[], consequence: string): string[] {
  return caches
    .filter(isPerMember)
    .map(({ name, mode }) => `The ${mode} cache '${name}' has separate contents on each member. ${consequence}`);
}

/** The summary goes to standard output, and notes and progress to standard error. */
async function run(
  flags: BackupFlags,
  ifInterrupted: string,
  work: (backend: Backend, options: CommonOptions) => Promise<Report>,
): Promise<void> {
  const startedAt = performance.now();
  const bar = new ProgressBar(process.stderr, entries);
  const note = (message: string): void => {
    bar.erase();
    process.stderr.write(`note: ${printable(message)}\n`);
  };
  const backend = await RemoteBackend.connect({ ...(await reachOf(flags)), onWarning: note });
  const signal = interruption();
  try {
    const { summary, notes } = await work(backend, {
      caches: flags.cache,
      signal,
      onProgress: ({ stage, fraction, entries }) => bar.draw(STAGES[stage], fraction, entries),
    }).finally(() => bar.erase());
    notes.forEach(note);
    process.stdout.write(`${printable(summary)}, in ${((performance.now() - startedAt) / 1000).toFixed(1)} s.\n`);
  } catch (error) {
    if (!(error instanceof Interruption)) throw error;
    process.stderr.write(`error: ${error.message} ${ifInterrupted}\n`);
    process.exitCode = error.exitCode;
  } finally {
    await backend.close();
  }
}
