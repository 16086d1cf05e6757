import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

const NURSERY_BYTES = 16 * 1024 * 1024;

const nurseryBytes = (): number =>
  getHeapSpaceStatistics().find((it) => it.space_name === 'new_space')?.space_size ?? 0;

/**
 * Entries live outside the heap and requests die young, so a larger nursery would cost 16 MB and buy little. A running
 * V8 cannot be given a size, only told to stop growing, and loading the server is what grows it. So we load in steps.
 */
export async function capNursery(): Promise<void> {
  const steps = [() => import('../node.ts'), () => import('../endpoints/grpc/server.ts'), () => import('../server.ts')];
  for (const load of steps) if (nurseryBytes() < NURSERY_BYTES) await load();
  setFlagsFromString('--semi-space-growth-factor=1');
}
