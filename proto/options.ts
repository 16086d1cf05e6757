import { InvalidArgumentError } from './errors.ts';
import { didYouMean } from './suggest.ts';

/** Refuses an option that would otherwise be silently ignored. */
export function checkOptionNames(options: object, what: string, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw new InvalidArgumentError(`Expected an object of ${what}s (${known.join(', ')}), not ${String(options)}.`);
  }
  for (const name in options) {
    if (known.includes(name)) continue;
    const advice = didYouMean(name, known) || ` The ${what}s are ${known.join(', ')}.`;
    throw new InvalidArgumentError(`Unknown ${what} '${name}'.${advice}`);
  }
}

export function checkWholeNumber(value: unknown, name: string, min: number, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
  const given = typeof value === 'string' ? `the text '${value}'` : String(value);
  throw new InvalidArgumentError(`'${name}' must be a whole number from ${min} to ${max}, not ${given}.`);
}

export function checkChoice<Choice extends string>(value: unknown, what: string, choices: readonly Choice[]): Choice {
  if (choices.includes(value as Choice)) return value as Choice;
  const advice = didYouMean(String(value), choices) || ` Use ${choices.join(', ')}.`;
  throw new InvalidArgumentError(`Unknown ${what} '${String(value)}'.${advice}`);
}

/** Any iterable but text, which would be taken for a list of its characters. */
export function isList(value: unknown): value is Iterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.iterator in value;
}

/** `usage` says what the call takes. */
export function listOf<T>(items: Iterable<T>, usage: string): T[] {
  if (!isList(items)) throw new InvalidArgumentError(`${usage}.`);
  return [...items];
}

export function withoutUndefined<T extends object>(object: T): T {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as T;
}
