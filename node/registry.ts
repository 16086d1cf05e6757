import { InvalidArgumentError } from '../proto/errors.ts';
import { limits } from '../proto/limits.ts';
import { didYouMean } from '../proto/suggest.ts';

/** The functions of one kind that callers can ask this node for by name. Clients never send code. */
export class Registry<Item> {
  readonly #kind: string;
  readonly #items = new Map<string, Item>();

  constructor(kind: string) {
    this.#kind = kind;
  }

  define(name: string, item: Item): void {
    const maxLength = limits.functionNameLength;
    if (typeof name !== 'string' || name === '' || name.length > maxLength) {
      throw new InvalidArgumentError(`A ${this.#kind}'s name is a string of 1 to ${maxLength} characters.`);
    }
    if (this.#items.has(name)) throw new InvalidArgumentError(`There is a ${this.#kind} named '${name}' already.`);
    this.#items.set(name, item);
  }

  keys(): Iterable<string> {
    return this.#items.keys();
  }

  get(name: string): Item {
    const item = this.#items.get(name);
    if (item !== undefined) return item;
    const shown = name.slice(0, limits.functionNameLength);
    const advice = didYouMean(shown, this.#items.keys()) || ' Define it on every node.';
    throw new InvalidArgumentError(`This node has no ${this.#kind} named '${shown}'.${advice}`);
  }
}
