import { isDate, isUint8Array } from 'node:util/types';
import { limits } from '../limits.ts';
import { narrowInteger } from '../schema/scalar-types.ts';
import { checkDigits } from './big-integer.ts';
import { printNumber } from './exact-json.ts';
import { isPlainObject, type Properties } from './objects.ts';
import type { Origin } from './scalars.ts';
import { Misfit, shown } from './value-errors.ts';

/**
 * The stored text of a plain object or array. Members are sorted, so equal values give equal text. Whatever would
 * not be read back as it is gets a `Misfit`, where `JSON.stringify` would drop or convert it.
 */
export function canonicalJson(value: unknown, origin: Origin): string {
  const printer = new Printer(origin);
  printer.value(value);
  return printer.text;
}

class Printer {
  text = '';
  readonly #origin: Origin;
  readonly #ancestors: object[] = [];

  constructor(origin: Origin) {
    this.#origin = origin;
  }

  value(value: unknown): void {
    // A few objects that share their children can unfold into more than memory holds.
    if (this.text.length > limits.valueBytes) throw Misfit.overLimit('it is larger', limits.valueBytes, 'bytes');

    if (typeof value === 'string') this.text += JSON.stringify(value);
    else if (typeof value === 'boolean' || value === null) this.text += value;
    else if (typeof value === 'number' && Number.isFinite(value)) {
      this.text += printNumber(this.#origin === 'key' ? value + 0 : value);
    } else if (typeof value === 'bigint' && narrowInteger(value) === value) this.text += checkDigits(value);
    else if (Array.isArray(value) || isPlainObject(value)) this.#container(value);
    else throw new Misfit(`JSON cannot carry ${shown(value)}. ${adviceOn(value)}`);
  }

  #container(value: unknown[] | Properties): void {
    if (this.#ancestors.includes(value)) throw new Misfit('it contains itself, and JSON cannot carry a cycle.');
    if (this.#ancestors.push(value) > limits.jsonDepth) {
      throw Misfit.overLimit('it nests deeper', limits.jsonDepth, 'levels');
    }
    if (Array.isArray(value)) this.#array(value);
    else this.#object(value);
    this.#ancestors.pop();
  }

  #array(array: readonly unknown[]): void {
    this.text += '[';
    for (let index = 0; index < array.length; index++) {
      if (index > 0) this.text += ',';
      this.#child(index, array[index]);
    }
    this.text += ']';
  }

  #object(object: Properties): void {
    if (Object.getOwnPropertySymbols(object).some((key) => Object.prototype.propertyIsEnumerable.call(object, key))) {
      throw new Misfit('JSON cannot carry a property whose key is a symbol.');
    }
    let separator = '';
    this.text += '{';
    for (const name of Object.keys(object).sort()) {
      const member = object[name];
      if (member === undefined) continue;
      this.text += `${separator}${JSON.stringify(name)}:`;
      this.#child(name, member);
      separator = ',';
    }
    this.text += '}';
  }

  #child(step: string | number, value: unknown): void {
    try {
      this.value(value);
    } catch (thrown) {
      throw Misfit.under(step, thrown);
    }
  }
}

function adviceOn(value: unknown): string {
  if (typeof value === 'bigint') return 'Within ±2^53 it would come back as a number: give a number or a string.';
  if (typeof value === 'number' || value === undefined) return 'Use null.';
  if (isDate(value)) return 'Store its getTime() or toISOString().';
  if (isUint8Array(value)) return 'Store it as base64, or in a bytes field of a Protobuf message.';
  const ofClasses = typeof value === 'object' ? ' To store a class as a message, see registerClasses.' : '';
  return `Convert it to a plain object, array, string, number or boolean.${ofClasses}`;
}
