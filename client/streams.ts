import { Readable } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import type { ByteCache, Expectation } from '../proto/calls/byte-cache.ts';
import type { ReadOptions } from '../proto/calls/call-options.ts';
import { Deadline } from '../proto/calls/deadline.ts';
import { systemClock } from '../proto/clock.ts';
import { InvalidArgumentError, LimitExceededError, NotAppliedError } from '../proto/errors.ts';
import { limits } from '../proto/limits.ts';
import { checkWholeNumber } from '../proto/options.ts';
import { shown } from '../proto/values/value-errors.ts';
import { BYTES_TAG } from '../proto/values/wrap.ts';
import { WireReader } from '../proto/wire/reader.ts';
import type { PutStreamOptions, ValueSource, ValueStream } from './cache-api.ts';
import type { Session } from './session.ts';

const RANGE_BYTES = 256 * 1024;

/** Reads the first range now, and each of the others when the stream's consumer is one range from needing it. */
export async function openValue(
  session: Session,
  cache: ByteCache,
  key: Uint8Array,
  options: ReadOptions | undefined,
): Promise<ValueStream | undefined> {
  const first = await cache.getRange(key, 0, RANGE_BYTES, options);
  if (first === undefined) return undefined;
  const { value: head, version } = first;
  const { generation } = cache;
  const wrapper = new WireReader(head);
  if (wrapper.varint() !== BYTES_TAG) {
    throw new InvalidArgumentError('Only a value of bytes can be streamed, and this is of another type. Use get.');
  }
  const size = wrapper.varint();
  const end = wrapper.position + size;

  async function* ranges(): AsyncGenerator<Uint8Array, void> {
    if (size > 0) yield head.subarray(wrapper.position);
    // Listeners have been told of this read once.
    const quietly = { ...options, skipListeners: true };
    for (let offset = head.length; offset < end; offset += RANGE_BYTES) {
      const range = await session.run(() => cache.getRange(key, offset, RANGE_BYTES, quietly));
      cache.checkGeneration(generation);
      if (range?.version !== version) {
        const fate = range ? 'was replaced' : 'was removed, or has expired or been evicted,';
        throw new NotAppliedError(`The entry of '${cache.name}' ${fate} while it was being streamed. Read it again.`);
      }
      yield range.value;
    }
  }
  return Object.assign(Readable.from(ranges(), { objectMode: false }), { size, version });
}

/** Reads a source to its end. If that fails, the source is closed. */
export async function gather(source: ValueSource, signal: AbortSignal | undefined): Promise<Uint8Array> {
  if (typeof source !== 'object' || source === null || !(Symbol.asyncIterator in source)) {
    throw new InvalidArgumentError(`putStream takes a Readable or an async iterable, not ${shown(source)}.`);
  }
  try {
    return await new Deadline(systemClock, Infinity, signal).race(concatenate(source, signal));
  } catch (error) {
    // A source that is waiting for its next chunk has not noticed the signal.
    if (source instanceof Readable) source.destroy();
    throw error;
  }
}

export function expectationOf(onlyIf: PutStreamOptions['onlyIf']): Expectation | undefined {
  if (onlyIf === undefined || onlyIf === 'absent' || onlyIf === 'present') return onlyIf;
  if (typeof onlyIf === 'object' && onlyIf !== null) return atVersion(onlyIf.version);
  throw new InvalidArgumentError(`'onlyIf' must be 'absent', 'present' or { version }, not ${shown(onlyIf)}.`);
}

export function atVersion(version: number): Expectation {
  return { version: checkWholeNumber(version, 'version', 0, Number.MAX_SAFE_INTEGER) };
}

/** Copies each chunk as it comes, since a source may use its buffer again. */
async function concatenate(source: ValueSource, signal: AbortSignal | undefined): Promise<Uint8Array> {
  let gathered = Buffer.alloc(0);
  let length = 0;
  for await (const given of source) {
    signal?.throwIfAborted();
    const chunk: unknown = typeof given === 'string' ? Buffer.from(given) : given;
    if (!isUint8Array(chunk)) throw new InvalidArgumentError(`A chunk must be bytes or text, not ${shown(chunk)}.`);
    const needed = length + chunk.length;
    if (needed > limits.valueBytes) {
      throw new LimitExceededError(`The stream has given ${needed} bytes so far; the limit is 16 MiB.`);
    }
    if (needed > gathered.length) {
      const larger = Buffer.allocUnsafe(Math.min(2 * needed, limits.valueBytes));
      gathered.copy(larger, 0, 0, length);
      gathered = larger;
    }
    gathered.set(chunk, length);
    length = needed;
  }
  return gathered.subarray(0, length);
}
