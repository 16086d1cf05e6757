import { ClusterKey, Keyring } from '../../cluster/keyring.ts';
import type { Log } from '../../cluster/runtime/runtime.ts';
import { splitSecrets, weaknessOf } from '../config/cluster-secrets.ts';
import type { NodeSettings } from '../config/settings.ts';

export async function openKeyring({ clusterSecret, host }: NodeSettings, log: Log): Promise<Keyring> {
  const weakness = weaknessOf(clusterSecret, host);
  if (weakness) log.warn({}, `The setting 'clusterSecret' ${weakness}`);
  return new Keyring(await keysOf(clusterSecret));
}

async function keysOf(value: string): Promise<ClusterKey[]> {
  const keys: ClusterKey[] = [];
  // One at a time, since each takes 32 MiB and one of the threads that the disk needs too.
  for (const secret of splitSecrets(value)) keys.push(await ClusterKey.stretch(secret));
  return keys.length > 0 ? keys : [ClusterKey.none];
}
