import { Condition, Flag, Kind, type Operation } from '../../../proto/calls/operation.ts';
import { InvalidArgumentError, type TesseraError } from '../../../proto/errors.ts';
import { isDuration } from '../../../proto/units.ts';

const ALL_FLAGS = Object.values(Flag).reduce<number>((sum, flag) => sum + flag, 0);

/** What a generated client can get wrong in an operation that ours cannot. */
export function misuse(operation: Operation): TesseraError | undefined {
  const mistake = mistakeIn(operation);
  return mistake === undefined ? undefined : new InvalidArgumentError(`${mistake}.`);
}

function mistakeIn(operation: Operation): string | undefined {
  const { kind, condition, number, flags, lifespanMs, maxIdleMs } = operation;
  if (!(kind >= Kind.get && kind <= Kind.forget)) return `Unknown operation kind ${kind}`;
  if (condition > Condition.version) return `Unknown condition ${condition}`;
  if (condition !== Condition.none && kind !== Kind.put && kind !== Kind.remove) {
    return 'Only a put or a remove takes a condition';
  }
  if (operation.cache === '') return "The first operation of a request needs a scope with the cache's name";
  if (operation.writes && (operation.clientId === 0 || operation.sequence === 0)) {
    return 'A write needs a client_id and a sequence';
  }
  if (kind === Kind.scan && number >= 2 ** 31) return 'That is not a cursor that a scan returned';
  if (flags > ALL_FLAGS) return `Unknown flags ${flags}`;
  if (kind !== Kind.put && operation.has(Flag.externalRead)) return 'Only a put takes FLAG_EXTERNAL_READ';
  if (kind !== Kind.put && kind !== Kind.invoke && (lifespanMs !== 0 || maxIdleMs !== 0)) {
    return 'Only a put or an invoke takes a lifespan or a max-idle';
  }
  if (kind < Kind.lock && operation.transaction.length > 0) return 'A transaction sends its writes with its steps';
  if (kind >= Kind.lock && (flags & ~(kind === Kind.lock ? Flag.withMetadata | Flag.withoutValue : 0)) !== 0) {
    return `The flags ${flags} do not apply to operation kind ${kind}`;
  }
  if (!isDuration(lifespanMs) || !isDuration(maxIdleMs) || (kind === Kind.pin && !isDuration(number))) {
    return 'A duration is at most 1,000 years, or 2^47 for never';
  }
  return undefined;
}
