import { InvalidArgumentError, LimitExceededError, type TesseraError } from '../errors.ts';

/**
 * A type, field or enum value is not in the schemas at hand. They may merely be out of date, so the caller can
 * refresh them and try again.
 */
export class UnknownTypeError extends InvalidArgumentError {}

/** A user's marshaller threw. The bytes and the schema are not at fault. */
export class MarshallerError extends InvalidArgumentError {}

export function malformed(cause: string): InvalidArgumentError {
  return new InvalidArgumentError(`Malformed value: ${cause}.`);
}

const MAX_STEPS_SHOWN = 16;

/**
 * A part of a value that cannot be encoded. It gathers its path on the way up the stack, so that encoding a good
 * value spends nothing on paths. The user never sees one.
 */
export class Misfit extends Error {
  readonly #steps: string[] = [];
  readonly #reportAs: new (
    message: string,
  ) => TesseraError;

  constructor(cause: string, reportAs: new (message: string) => TesseraError = InvalidArgumentError) {
    super(cause);
    this.#reportAs = reportAs;
  }

  static expected(what: string, value: unknown): Misfit {
    return new Misfit(`expected ${what}, but got ${shown(value)}.`);
  }

  static overLimit(what: string, limit: number, unit: string): Misfit {
    return new Misfit(`${what} than the limit of ${limit} ${unit}.`, LimitExceededError);
  }

  /** Notes the property or index under which `thrown` arose, and returns it to be thrown again. */
  static under(step: string | number, thrown: unknown): unknown {
    if (thrown instanceof Misfit) {
      if (typeof step === 'number') thrown.#steps.unshift(`[${step}]`);
      else thrown.#steps.unshift(/^[A-Za-z_$][\w$]{0,255}$/.test(step) ? `.${step}` : `[${quoted(step)}]`);
    }
    return thrown;
  }

  /** Turns `thrown` into the error that the user sees. `subject` names the whole value. */
  static report(subject: string, thrown: unknown): unknown {
    if (!(thrown instanceof Misfit)) return thrown;
    const steps = thrown.#steps;
    const path = steps.slice(0, MAX_STEPS_SHOWN).join('').replace(/^\./, '');
    const place = path === '' ? '' : ` at ${path}${steps.length > MAX_STEPS_SHOWN ? '…' : ''}`;
    return new thrown.#reportAs(`Invalid ${subject}${place}: ${thrown.message}`);
  }
}

/** Names a value in an error message, briefly whatever its size. */
export function shown(value: unknown): string {
  if (typeof value === 'string') return `the string ${quoted(value)}`;
  if (typeof value === 'bigint') return BigInt.asIntN(128, value) === value ? `${value}n` : 'a huge bigint';
  if (typeof value === 'function' || typeof value === 'symbol') return `a ${typeof value}`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return 'an array';
  const className = Object.getPrototypeOf(value)?.constructor?.name;
  return className && className !== 'Object' ? `an instance of ${className}` : 'an object';
}

export function quoted(text: string): string {
  return `'${JSON.stringify(text.length > 100 ? `${text.slice(0, 100)}…` : text).slice(1, -1)}'`;
}
