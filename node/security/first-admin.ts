import { sleep } from '../../proto/clock.ts';
import { NotAppliedError, OutcomeUnknownError } from '../../proto/errors.ts';
import type { Node } from '../node.ts';
import type { Directory } from './directory.ts';

const RETRY_MS = 50;

/** Resolves once the cluster has users, or `going` has become false. Every founder may try, and one succeeds. */
export async function ensureFirstAdmin(
  { accounts, cluster, runtime }: Node,
  directory: Directory,
  { name, password }: { readonly name: string; readonly password: string },
  going: () => boolean,
): Promise<void> {
  const wanted = (): boolean => going() && directory.accounts.users.length === 0;
  while (wanted()) {
    try {
      if (cluster.notReady === undefined) await accounts.createFirstAdmin(name, password);
    } catch (error) {
      if (!(error instanceof NotAppliedError || error instanceof OutcomeUnknownError)) throw error;
    }
    if (wanted()) await sleep(runtime.clock, RETRY_MS);
  }
}
