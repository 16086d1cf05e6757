import { connect } from '../../client/index.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { confirmed, print } from './terminal.ts';

export async function shutDown({ server, yes }: { server: string; yes?: boolean }): Promise<void> {
  const grid = await connect({ servers: [server], routing: 'basic' });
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
