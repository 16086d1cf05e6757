import { decodeCall } from '../../proto/calls/compute-call.ts';
import { Kind, type Operation } from '../../proto/calls/operation.ts';
import { isCounterCache } from '../../proto/counters/caches.ts';
import { asTesseraError, type TesseraError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { METADATA_CACHE } from '../../proto/schema/metadata-cache.ts';
import { decodeStep, type Step } from '../../proto/transactions/step.ts';
import { COUNTER_FUNCTIONS } from '../compute/counter-functions.ts';
import type { Guard } from './guard.ts';
import { May, type PermissionSet } from './rights.ts';

const READ_WRITE = May.read | May.write;
const INVOKE = READ_WRITE | May.exec;

/** Why the guard's principal may not make the operation, if it may not. */
export function objectionTo(operation: Operation, guard: Guard): TesseraError | undefined {
  const { kind, cache } = operation;
  if (cache === METADATA_CACHE) return guard.objection(operation.writes ? May.schema : 0) ?? guard.prematurity;
  switch (kind) {
    case Kind.get:
      return guard.objection(May.read, cache);
    case Kind.put:
    case Kind.remove:
    case Kind.evict:
    case Kind.pin:
      return guard.objection(May.write, cache);
    case Kind.count:
    case Kind.scan:
      return guard.objection(May.bulkRead, cache);
    case Kind.clear:
      return guard.objection(May.bulkWrite, cache);
    case Kind.invoke:
      return guard.allows(INVOKE, cache)
        ? undefined
        : guard.objection(changesCounter(operation) ? READ_WRITE : INVOKE, cache);
    case Kind.lock:
    case Kind.renew:
      return guard.objection(READ_WRITE, cache);
    case Kind.prepare:
    case Kind.commit:
      return guard.allows(READ_WRITE) ? undefined : objectionToStep(operation, guard);
    // These name a transaction by an id that only its client knows.
    case Kind.finish:
    case Kind.abort:
    case Kind.resolve:
    case Kind.forget:
      return objectionToTakingPart(cache, guard);
  }
}

function changesCounter({ cache, value }: Operation): boolean {
  try {
    return isCounterCache(cache) && COUNTER_FUNCTIONS.has(decodeCall(value).name);
  } catch {
    return false;
  }
}

/** The nodes go on to the step's other segments by their own authority, so those are checked as well. */
function objectionToStep({ cache, value }: Operation, guard: Guard): TesseraError | undefined {
  let objection = objectionToTakingPart(cache, guard);
  if (objection) return objection;
  let step: Step;
  try {
    // One that goes past this is refused whole by its primary.
    step = decodeStep(value, Math.max(limits.transactionKeysPerSegment, limits.transactionSegments));
  } catch (error) {
    return asTesseraError(error);
  }
  const needs = step.accesses.reduce<PermissionSet>((set, { writes }) => set | (writes ? May.write : May.read), 0);
  objection = guard.objection(needs, cache);
  for (const other of step.segments) objection ??= objectionToTakingPart(other.cache, guard);
  return objection;
}

function objectionToTakingPart(cache: string, guard: Guard): TesseraError | undefined {
  return guard.allows(May.write, cache) ? undefined : guard.objection(May.read, cache);
}
