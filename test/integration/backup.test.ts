import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { runCli } from '../../scripts/processes.ts';
import { startLoneNode } from '../contract/cluster.ts';

test('the commands save and restore, say what they left alone, and fail with one line', async () => {
  const cwd = mkdtempSync(join(tmpdir(), 'tessera-backup-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const grid = await startLoneNode();
  onTestFinished(() => grid.close());
  const run = (line: string) => runCli([...line.split(' '), '--server', grid.address], { cwd });
  const books = await grid.createCache('books', { segments: 4 });
  await books.put('kept', 1);
  await books.put('lost', 1);
  await (await grid.createCache('mine', { mode: 'local', segments: 4 })).put('k', 1);
  await grid.createCache('other', { segments: 4 });

  expect(await run('backup saved --cache books --cache mine')).toEqual({
    code: 0,
    stdout: expect.stringMatching(/^Saved 3 entries of 2 caches and 0 schemas to 'saved' \(\d+ bytes\), in .* s\.\n$/),
    stderr: `note: The local cache 'mine' has separate contents on each member. Only those of ${grid.address} were saved.\n`,
  });
  await books.put('kept', 2);
  await books.remove('lost');
  expect(await run('restore saved --cache books')).toEqual({
    code: 0,
    stdout: expect.stringMatching(/^Restored 1 entry to 1 cache from the backup of 2\d\d\d-.*Z, in .* s\.\n$/),
    stderr: "note: Kept 1 entry that 'books' had already. --overwrite replaces them.\n",
  });
  expect([await books.get('kept'), await books.get('lost')]).toEqual([2, 1]);
  expect((await run('restore saved --overwrite --keep-definitions')).code).toBe(0);
  expect(await books.get('kept')).toBe(1);

  writeFileSync(join(cwd, 'notes.txt'), 'Remember the milk.');
  expect(await run('restore notes.txt')).toEqual({
    code: 1,
    stdout: '',
    stderr: "error: 'notes.txt' is not a Tessera backup.\n",
  });
});
