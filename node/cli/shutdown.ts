import { connect } from '../../client/index.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { reachOf } from './reach.ts';
import type { ServerFlags } from './server-option.ts';
import { confirmed, print } from './terminal.ts';

export async function shutDown({ yes, ...flags }: ServerFlags & { yes?: boolean }): Promise<void> {
  const grid = await connect({ ...(await reachOf(flags)), routing: 'basic' });
  try {
    const names = (await grid.members()).map(({ name }) => name).sort();
    print([`This stops every member: ${names.join(', ')}.`, 'The entries of caches without a store will be lost.']);
    if (!yes && !(await confirmed())) throw new InvalidArgumentError('Nothing was changed. To go ahead, add --yes.');
    await grid.shutdown();
    print(['The members are finishing their writes. Start them all again with the same data folders.']);
  } finally {
    await grid.close();
  }
}
