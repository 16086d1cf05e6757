// What a transaction's operation can get wrong. Our own caller does none of it, unless a cache is created anew under it.
import { type CacheDefinition, hasLocalStore, isTransactional } from '../../proto/cache-settings.ts';
import { Condition, Flag, Kind, type Operation } from '../../proto/calls/operation.ts';
import { InvalidArgumentError, LimitExceededError } from '../../proto/errors.ts';
import { segmentOf } from '../../proto/key-hash.ts';
import { keyName } from '../../proto/key-name.ts';
import { limits } from '../../proto/limits.ts';
import { decodeStep, ID_BYTES, MAX_CHAIN, type Step } from '../../proto/transactions/step.ts';
import { isDuration } from '../../proto/units.ts';

const ACCESS_FLAGS = Flag.skipListeners | Flag.skipStore;

export function checkOperation(operation: Operation, definition: CacheDefinition): void {
  const { kind, transaction, value, number: began } = operation;
  if (!isTransactional(definition)) refuse(`'${definition.name}' cannot take part in transactions`);
  if (kind !== Kind.forget && transaction.length !== ID_BYTES) refuse(`A transaction's id has ${ID_BYTES} bytes`);
  if (kind === Kind.forget || kind === Kind.renew) {
    const most = kind === Kind.renew ? MAX_CHAIN : limits.transactionKeysPerSegment;
    if (value.length % ID_BYTES !== 0 || value.length > most * ID_BYTES) refuse(`The value must be up to ${most} ids`);
  }
  const isDated = kind === Kind.prepare || kind === Kind.commit || kind === Kind.resolve;
  if (isDated && began > operation.topologyVersion) refuse("A step's number cannot be above its topology version");
}

/** Decodes the value of a prepare or a commit. */
export function checkedStep({ kind, cache, segment, value }: Operation, definition: CacheDefinition): Step {
  const step = decodeStep(value, limits.transactionSegments);
  const { accesses, segments } = step;
  if (accesses.length > limits.transactionKeysPerSegment || segments.length > limits.transactionSegments) {
    const { transactionKeysPerSegment: keys, transactionSegments: names } = limits;
    throw new LimitExceededError(`A step may have ${keys} accesses, and name ${names} segments.`);
  }
  if (kind === Kind.prepare && segments.length !== 1) refuse('A prepare names one segment, the home');
  if (segments.some((other) => other.cache === cache && other.segment === segment))
    refuse('A step names its own segment');
  for (const access of accesses) {
    checkAccess(access, definition);
    if (segmentOf(access.key, definition) !== segment) refuse(`A key is not in segment ${segment} of '${cache}'`);
  }
  if (new Set(accesses.map(({ key }) => keyName(key))).size < accesses.length) refuse('A step has a key twice');
  return step;
}

function checkAccess(access: Operation, definition: CacheDefinition): void {
  const { kind, condition, flags, lifespanMs, maxIdleMs } = access;
  if (kind !== Kind.get && kind !== Kind.put && kind !== Kind.remove) refuse('An access is a get, a put or a remove');
  const flaw = access.flaw();
  if (flaw) throw flaw;
  if (condition !== Condition.none && condition !== Condition.absent && condition !== Condition.version) {
    refuse("An access's condition is a version, absence or none");
  }
  if (flags > ACCESS_FLAGS || (flags & ~ACCESS_FLAGS) !== 0) refuse(`An access cannot have the flags ${flags}`);
  if (access.has(Flag.skipStore) && hasLocalStore(definition)) refuse("'skipStore' is only for a shared store");
  if (!isDuration(lifespanMs) || !isDuration(maxIdleMs)) refuse('A duration is at most 1,000 years, or 2^47 for never');
}

function refuse(mistake: string): never {
  throw new InvalidArgumentError(`${mistake}.`);
}
