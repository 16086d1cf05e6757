// Conditional writes that also tell the value they met, atomically.
import { asBuffer } from '../wire/reader.ts';
import { type ByteCache, type Expectation, type VersionedBytes, wasApplied } from './byte-cache.ts';
import { checkCallOptions, REMOVE_OPTIONS, type RemoveOptions, type WriteOptions } from './call-options.ts';
import { Kind, Operation } from './operation.ts';

/** `version` is the new one, or undefined if the expectation did not hold. */
export async function exchange(
  cache: ByteCache,
  key: Uint8Array,
  value: Uint8Array,
  expected: Expectation | undefined,
  options: WriteOptions,
): Promise<{ version: number | undefined; previous: Uint8Array | undefined }> {
  // A bad value is refused even when the expectation keeps it from being sent.
  const flaw = new Operation(Kind.put, cache.name, key, value).flaw();
  if (flaw) throw flaw;
  let version: number | undefined;
  const observed = cache.through((next) => ({
    call: (operation, decode, given) =>
      next.call(
        operation,
        (result) => {
          if (operation.writes && wasApplied(result)) version = result.number;
          return decode(result);
        },
        given,
      ),
  }));
  const met = await updateIf(observed, key, value, expected, options);
  return { version, previous: met?.value };
}

export async function take(
  cache: ByteCache,
  key: Uint8Array,
  expected: Expectation | undefined,
  options: RemoveOptions,
): Promise<{ removed: boolean; previous: Uint8Array | undefined }> {
  checkCallOptions(options, REMOVE_OPTIONS);
  const met = await updateIf(cache, key, 'remove', expected, options);
  return { removed: met !== undefined && holds(expected, met), previous: met?.value };
}

/** Resolves to the entry as the last attempt found it. */
async function updateIf(
  cache: ByteCache,
  key: Uint8Array,
  change: Uint8Array | 'remove',
  expected: Expectation | undefined,
  options: WriteOptions,
): Promise<VersionedBytes | undefined> {
  let met: VersionedBytes | undefined;
  await cache.update(
    key,
    (current) => {
      met = current;
      return holds(expected, current) ? change : 'keep';
    },
    options,
  );
  return met;
}

function holds(expected: Expectation | undefined, entry: VersionedBytes | undefined): boolean {
  if (expected === undefined) return true;
  if (entry === undefined || typeof expected === 'string') return expected === (entry ? 'present' : 'absent');
  return 'value' in expected ? asBuffer(entry.value).equals(expected.value) : entry.version === expected.version;
}
