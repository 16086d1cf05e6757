// Shows a transaction its own writes in a count or a scan of a segment. Neither makes it depend on what it sees.
import type { VersionedBytes } from '../calls/byte-cache.ts';
import { Flag, Kind, NO_BYTES, type Operation, ok, type Result } from '../calls/operation.ts';
import { PageWriter, readPage } from '../calls/page.ts';
import { keyName } from '../key-name.ts';
import type { Item, Part } from './workspace.ts';

const page = new PageWriter();

/** `exists` tells whether the key has a committed entry now. */
export async function withOwnWrites(
  committed: Result,
  operation: Operation,
  part: Part,
  exists: (item: Item) => Promise<boolean>,
): Promise<Result> {
  // Keys that only the transaction has come with a segment's first page. The others come where they always did.
  const isFirst = operation.kind === Kind.count || operation.number === 0;
  const written = isFirst ? part.items.filter((item) => item.written) : [];
  const existed = await Promise.all(written.map(exists));
  const added = written.filter((item, at) => item.written!.entry && !existed[at]);
  if (operation.kind === Kind.count) {
    const removed = written.filter((item, at) => !item.written!.entry && existed[at]);
    return ok(Math.max(0, committed.number + added.length - removed.length));
  }

  const add = (key: Uint8Array, { entry }: { entry: VersionedBytes | undefined }): void => {
    if (entry === undefined) return;
    const { value, version, metadata } = entry;
    page.add(key, operation.has(Flag.withoutValue) ? NO_BYTES : value, version, metadata);
  };
  for (const entry of readPage(committed.value))
    add(entry.key, part.byKey.get(keyName(entry.key))?.written ?? { entry });
  for (const item of added) add(item.key, item.written!);
  return ok(committed.number, page.take());
}
