import assert from 'node:assert/strict';
import { BlockKind, BlockWriter } from '../../../client/backup/blocks.ts';
import { packEntries } from '../../../client/backup/contents.ts';
import { restore } from '../../../client/backup/restore.ts';
import { InvalidArgumentError, InvalidSchemaError, LimitExceededError } from '../../../proto/errors.ts';
import { mutateBytes } from '../mutation/bytes.ts';
import { TextMutator } from '../mutation/text.ts';
import type { Entry } from '../target.ts';
import { Destination } from './destination.ts';
import { withFile } from './scratch-file.ts';

const MANIFEST = JSON.stringify({
  startedAt: 1_700_000_000_000,
  schemas: [{ name: 'a.proto', text: 'message A { optional int32 id = 1; }' }],
  caches: [
    { name: 'books', settings: { mode: 'distributed', owners: 2, eviction: { maxCount: 10 } }, entries: 2 },
    { name: 'empty', settings: { lifespan: '1h' }, entries: 0 },
  ],
});
const PAGE = [
  { key: Buffer.from('4a0161', 'hex'), value: Buffer.from('2801', 'hex') },
  {
    key: Buffer.from('4a0162', 'hex'),
    value: Buffer.from('2802', 'hex'),
    metadata: { created: 2 ** 42, lifespanMs: 5 },
  },
];
const ENTRIES = Buffer.from((await packEntries('books', [PAGE]).next()).value.content);

async function fileOf(entries: Uint8Array, manifest: string): Promise<Buffer> {
  const parts: Uint8Array[] = [];
  const writer = await BlockWriter.begin({ append: (bytes) => parts.push(bytes) });
  await writer.write(BlockKind.entries, entries);
  await writer.write(BlockKind.manifest, Buffer.from(manifest));
  return Buffer.concat(parts);
}

const FILE = await fileOf(ENTRIES, MANIFEST);
const mutator = new TextMutator([MANIFEST]);
const restored = (file: Buffer) => withFile('a.backup', file, (path) => restore(new Destination(), path));

export const backupEntries: Entry[] = [
  {
    name: 'damaged backups',
    draw: (random) => (random.chance(0.1) ? FILE : mutateBytes(FILE, random)),
    parse: restored,
    refusals: [InvalidArgumentError],
    check: (_, file) => assert.deepEqual(file, FILE, 'Damage went unnoticed'),
  },
  {
    name: 'backups whose checksums hold',
    draw: (random) =>
      random.chance(0.3)
        ? { entries: mutateBytes(ENTRIES, random), manifest: MANIFEST }
        : { entries: ENTRIES, manifest: mutator.mutate(MANIFEST, random) },
    parse: async ({ entries, manifest }) => restored(await fileOf(entries, manifest)),
    refusals: [InvalidArgumentError, InvalidSchemaError, LimitExceededError],
  },
];
