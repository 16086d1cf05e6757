import { InvalidArgumentError } from '../errors.ts';
import { checkChoice, checkOptionNames } from '../options.ts';
import { shown } from '../values/value-errors.ts';

export const MIN_INT64 = -(2n ** 63n);
export const MAX_INT64 = 2n ** 63n - 1n;

const STORAGES = ['volatile', 'persistent'] as const;
const SETTINGS = ['initialValue', 'lowerBound', 'upperBound', 'storage'] as const;

export type CounterStorage = (typeof STORAGES)[number];

/** What a counter is like. Fixed when it is created. Each figure is a safe integer, or a bigint of 64 bits. */
export interface CounterSettings {
  /** Where it starts, and where `reset` puts it. 0 by default. */
  readonly initialValue?: number | bigint;
  /** The least value that it may have. */
  readonly lowerBound?: number | bigint;
  /** The greatest value that it may have. */
  readonly upperBound?: number | bigint;
  /** A `volatile` counter (the default) is in memory on two members. A `persistent` one is on their disks too. */
  readonly storage?: CounterStorage;
}

export interface CounterRange {
  readonly initialValue: bigint;
  readonly lowerBound: bigint | undefined;
  readonly upperBound: bigint | undefined;
}

export interface CounterDefinition extends CounterRange {
  readonly storage: CounterStorage;
}

/** Checks the settings and fills in the defaults. */
export function defineCounter(settings: CounterSettings): CounterDefinition {
  checkOptionNames(settings, 'counter setting', SETTINGS);
  const [initialValue = 0n, lowerBound, upperBound] = (['initialValue', 'lowerBound', 'upperBound'] as const).map(
    (name) => (settings[name] === undefined ? undefined : checkInt64(settings[name], name)),
  );
  const [least, greatest] = [lowerBound ?? MIN_INT64, upperBound ?? MAX_INT64];
  if (least > greatest) throw new InvalidArgumentError(`'lowerBound' is ${least}, above 'upperBound' ${greatest}.`);
  if (initialValue < least || initialValue > greatest) {
    const passed = initialValue < least ? `below 'lowerBound' ${least}` : `above 'upperBound' ${greatest}`;
    throw new InvalidArgumentError(`'initialValue' is ${initialValue}, ${passed}. Give one within the bounds.`);
  }
  const storage = checkChoice(settings.storage ?? 'volatile', 'counter storage', STORAGES);
  return { initialValue, lowerBound, upperBound, storage };
}

/** The first of the given settings that an existing counter does not have, in words. */
export function contradiction(name: string, existing: CounterDefinition, given: CounterSettings): string | undefined {
  const wanted = defineCounter(given);
  const differing = SETTINGS.find((it) => given[it] !== undefined && wanted[it] !== existing[it]);
  if (differing === undefined) return undefined;
  const has = existing[differing] === undefined ? `no ${differing}` : `${differing} ${existing[differing]}`;
  return `The counter '${name}' exists with ${has}, not ${differing} ${wanted[differing]}.`;
}

/** A number beyond 2^53 is refused, since it may have been rounded already. */
export function checkInt64(given: unknown, name: string): bigint {
  if (Number.isSafeInteger(given)) return BigInt(given as number);
  if (typeof given === 'bigint' && given >= MIN_INT64 && given <= MAX_INT64) return given;
  throw new InvalidArgumentError(
    `'${name}' must be a safe integer, or a bigint from -2^63 to 2^63 - 1, not ${shown(given)}.`,
  );
}
