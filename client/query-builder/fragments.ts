import { InvalidArgumentError } from '../../proto/errors.ts';
import { checkChoice } from '../../proto/options.ts';

/** A piece of Ickle, to be written once the statement around it can number the parameters. */
export type Fragment = (parameterFor: (value: unknown) => string) => string;

/** Takes fragments and no strings, so text gets into a query only through the checks in this file. */
export function ickle(texts: TemplateStringsArray, ...fragments: Fragment[]): Fragment {
  return (parameterFor) => texts.reduce((written, text, at) => written + fragments[at - 1]!(parameterFor) + text);
}

export function listed(fragments: readonly Fragment[], separator: ', ' | ' ' | ' AND ' | ' OR ' = ', '): Fragment {
  return (parameterFor) => fragments.map((fragment) => fragment(parameterFor)).join(separator);
}

export function parameter(value: unknown): Fragment {
  if (value === null || value === undefined) {
    throw new InvalidArgumentError(`A query cannot take ${value} for a value. To look for nulls, use isNull().`);
  }
  return (parameterFor) => parameterFor(value);
}

/** Copies the values, so that the query does not change with the list. */
export function listParameter(values: unknown, method: string): Fragment {
  if (!Array.isArray(values) && !ArrayBuffer.isView(values))
    throw new InvalidArgumentError(`${method}() takes an array.`);
  return parameter(Object.freeze(Array.from(values as ArrayLike<unknown>)));
}

export function path(names: readonly string[]): Fragment {
  const text = names.map(quoted).join('.');
  return () => text;
}

function quoted(name: string): string {
  if (/^[A-Za-z_$][\w$]*$/.test(name)) return name;
  if (name !== '' && !name.includes('`')) return `\`${name}\``;
  throw new InvalidArgumentError(`A name in a query cannot be empty or hold a backquote, as '${name}' does.`);
}

export function choice(given: unknown, what: string, words: readonly string[]): Fragment {
  const word = checkChoice(given, what, words);
  return () => word;
}

/** For a boost or a distance, where Ickle takes no parameter. */
export function numeral(given: unknown, what: string): Fragment {
  if (typeof given === 'number' && Number.isFinite(given) && given >= 0) return () => String(given);
  throw new InvalidArgumentError(`The ${what} is ${String(given)}, but must be a number from 0 up.`);
}

/** Ickle takes no parameter for this either. With every slash escaped, nothing in the pattern can end it. */
export function regexp(pattern: unknown): Fragment {
  if (typeof pattern !== 'string') throw new InvalidArgumentError("A pattern is a string in Lucene's syntax.");
  const escaped = pattern.replace(/\\.?|\//gs, (found) => {
    if (found === '\\') throw new InvalidArgumentError('The pattern ends in a backslash. Double it to match one.');
    return found === '/' ? '\\/' : found;
  });
  return () => `/${escaped}/`;
}
