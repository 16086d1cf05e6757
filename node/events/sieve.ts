import type { CallOptions } from '../../proto/calls/call-options.ts';
import type { Caller } from '../../proto/calls/dispatcher.ts';
import { Flag, Kind, NO_BYTES, Operation } from '../../proto/calls/operation.ts';
import { PageWriter, readPage } from '../../proto/calls/page.ts';
import { causeOf, InvalidArgumentError, LimitExceededError, PluginError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import type { ByteEvent } from '../../proto/listening.ts';
import { checkWholeNumber } from '../../proto/options.ts';
import { describeKey } from '../../proto/schema/mismatch.ts';
import type { SievedPage, SieveRequest } from '../../proto/sieve.ts';
import type { Slicer } from '../slicer.ts';
import type { Selections } from './selection.ts';

const ENTRIES_PER_STEP = 32;

/** Lets an iteration use the listeners' filters and converters. They see each entry as part of the current state. */
export class Sieve {
  readonly #caller: Caller;
  readonly #selections: Selections;
  readonly #slicer: Slicer;

  constructor(caller: Caller, selections: Selections, slicer: Slicer) {
    this.#caller = caller;
    this.#selections = selections;
    this.#slicer = slicer;
  }

  async page(request: SieveRequest, options: CallOptions = {}): Promise<SievedPage> {
    const { cache, segment, filter, converter, keysOnly } = request;
    if (converter && keysOnly) throw new InvalidArgumentError('A converter has no use if only keys are sent.');
    const passes = filter && this.#selections.filters.get(filter.name)(cache, filter.params);
    const convert = converter && this.#selections.converters.get(converter.name)(cache, converter.params);
    const scanned = await this.#caller.call(
      scanOf(request),
      ({ value, number }) => ({ page: Buffer.from(value), cursor: number }),
      options,
    );

    function* sift(): Generator<void, Uint8Array> {
      const page = new PageWriter();
      for (const [at, { key, value, version }] of readPage(scanned.page).entries()) {
        if (at % ENTRIES_PER_STEP === 0) yield;
        const event: ByteEvent = { type: 'created', segment, key, value, previous: undefined, version, initial: true };
        if (passes && !guarded('filter', filter.name, passes, event)) continue;
        const sent = convert ? guarded('converter', converter.name, convert, event) : value;
        page.add(key, keysOnly ? NO_BYTES : (sent ?? NO_BYTES), version, undefined);
        if (page.length <= limits.queryResultBytes) continue;
        throw new LimitExceededError(
          `A converted page takes over ${limits.queryResultBytes} bytes. Give a smaller 'batchSize'.`,
        );
      }
      return page.take();
    }
    return { page: await this.#slicer.run(sift(), options.signal), cursor: scanned.cursor };
  }
}

function scanOf({ cache, segment, cursor, batchSize, skipLoad, localOnly }: SieveRequest): Operation {
  const scan = new Operation(Kind.scan, cache);
  scan.segment = checkWholeNumber(segment, 'segment', 0, limits.segments - 1);
  scan.number = checkWholeNumber(cursor, 'cursor', 0, Number.MAX_SAFE_INTEGER);
  scan.limit = checkWholeNumber(batchSize, 'batchSize', 0, limits.batchSize);
  scan.flags = (skipLoad ? Flag.skipLoad : 0) | (localOnly ? Flag.localOnly : 0);
  return scan;
}

function guarded<T>(kind: string, name: string, code: (event: ByteEvent) => T, event: ByteEvent): T {
  try {
    return code(event);
  } catch (error) {
    throw new PluginError(`The ${kind} '${name}' failed on the key ${describeKey(event.key)}: ${causeOf(error)}`);
  }
}
