import { InvalidArgumentError } from '../../../proto/errors.ts';
import { checkChoice, checkOptionNames } from '../../../proto/options.ts';
import { checkObject, numberIfDigits } from './call.ts';

/** One object in Infinispan's configuration, where a number or a boolean may stand in quotes. */
export class ConfigElement {
  readonly #path: string;
  readonly #attributes: Readonly<Record<string, unknown>>;

  /** Refuses any attribute but the `known`. */
  constructor(path: string, value: unknown, known: readonly string[]) {
    this.#path = path;
    this.#attributes = checkObject(value, `'${path}'`);
    const [first] = Object.keys(this.#attributes);
    if (known.length === 0 && first !== undefined) {
      throw new InvalidArgumentError(`'${path}.${first}' is not supported. Give '${path}' as {}.`);
    }
    checkOptionNames(this.#attributes, `'${path}' setting`, known);
  }

  child(name: string, known: readonly string[]): ConfigElement | undefined {
    const value = this.#attributes[name];
    return value === undefined ? undefined : new ConfigElement(this.#pathOf(name), value, known);
  }

  children(name: string, known: readonly string[]): ConfigElement[] | undefined {
    const list = this.#attributes[name];
    if (list === undefined) return undefined;
    if (!Array.isArray(list)) throw new InvalidArgumentError(`'${this.#pathOf(name)}' must be a list.`);
    return list.map((value) => new ConfigElement(this.#pathOf(name), value, known));
  }

  /** As it was given, for `defineCache` to check. */
  raw<T>(name: string): T | undefined {
    return this.#attributes[name] as T | undefined;
  }

  /** Likewise, but digits in quotes become a number. */
  amount<T>(name: string): T | undefined {
    return numberIfDigits(this.#attributes[name]) as T | undefined;
  }

  choice<Choice extends string>(name: string, choices: readonly Choice[]): Choice | undefined {
    const value = this.#attributes[name];
    if (value === undefined) return undefined;
    return checkChoice(typeof value === 'string' ? value : shown(value), `'${this.#pathOf(name)}'`, choices);
  }

  /** For the choices that Infinispan documents in lower case and prints in upper. */
  choiceInAnyCase<Choice extends string>(name: string, choices: readonly Choice[]): Choice | undefined {
    const value = this.#attributes[name];
    return value === undefined
      ? undefined
      : checkChoice(shown(value).toLowerCase(), `'${this.#pathOf(name)}'`, choices);
  }

  isTrue(name: string): boolean {
    return this.choice(name, ['true', 'false']) === 'true';
  }

  /** For an attribute that is accepted where it asks for what Tessera does anyway. */
  checkFixed(name: string, only: string): void {
    const value = this.#attributes[name];
    if (value === undefined || shown(value) === only) return;
    throw new InvalidArgumentError(`'${this.#pathOf(name)}' is supported only as '${only}'. Leave it out.`);
  }

  #pathOf(name: string): string {
    return `${this.#path}.${name}`;
  }
}

function shown(value: unknown): string {
  return typeof value === 'object' && value !== null ? '{…}' : String(value);
}
