import { type ByteFunction, type Computed, decodeCall } from '../../proto/calls/compute-call.ts';
import type { Operation } from '../../proto/calls/operation.ts';
import { LimitExceededError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { Registry } from '../registry.ts';
import { COUNTER_FUNCTIONS } from './counter-functions.ts';

/** The compute functions that this node runs for the segments that it leads. */
export class ComputeFunctions extends Registry<ByteFunction> {
  constructor() {
    super('compute function');
    for (const [name, builtIn] of COUNTER_FUNCTIONS) this.define(name, builtIn);
  }

  /** The names of those that users have defined. */
  override keys(): string[] {
    return [...super.keys()].filter((name) => !COUNTER_FUNCTIONS.has(name));
  }

  /** Runs the function that an invoke asks for, on the key's present value. It throws to fail that call alone. */
  run(operation: Operation, value: Uint8Array | undefined): Computed {
    const { name, params } = decodeCall(operation.value);
    const computed = this.get(name)({ cache: operation.cache, key: operation.key, value }, params);
    const { length } = computed.reply;
    if (length <= limits.replyBytes) return computed;
    throw new LimitExceededError(
      `The result of the compute function '${name}' takes ${length} bytes; the limit is ${limits.replyBytes}.`,
    );
  }
}
