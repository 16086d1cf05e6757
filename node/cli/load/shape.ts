import { limits } from '../../../proto/limits.ts';
import { Column } from './column.ts';
import { type Datum, describe, Flaw, type Properties, quote, Scalar } from './rows.ts';

/** A value in brief. The value itself would keep its whole row in memory. */
interface Example {
  readonly isArray: boolean;
  readonly isObject: boolean;
  readonly description: string;
  readonly line: number;
}

function example(datum: NonNullable<Datum>, line: number): Example {
  return { isArray: Array.isArray(datum), isObject: datum instanceof Map, description: describe(datum), line };
}

/** All that a file has held in one place: the row itself, a column, or a property at any depth. */
export class Shape {
  /** The labels that lead here, joined by dots; '' for the row. */
  readonly path: string;
  /** Where it first appeared. */
  readonly line: number;
  readonly column: Column;
  readonly children = new Map<string, Shape>();
  /** Shared by all the shapes of a file. */
  readonly #census: { fields: number };
  #first: Example | undefined;
  #firstElement: Example | undefined;

  constructor(path = '', line = 1, census = { fields: 0 }) {
    this.path = path;
    this.line = line;
    this.column = new Column(path);
    this.#census = census;
  }

  get isRepeated(): boolean {
    return this.#first?.isArray ?? false;
  }

  /** Whether the values, or the elements if it is repeated, are objects. */
  get isMessage(): boolean {
    return this.#firstElement?.isObject ?? false;
  }

  add(datum: Datum, line: number): void {
    if (datum === null) return;
    this.#first ??= example(datum, line);
    if (Array.isArray(datum) !== this.isRepeated) throw this.#mismatch(datum, line, this.#first);
    if (!Array.isArray(datum)) this.#addElement(datum, line);
    else for (const element of datum) this.#addElement(element, line);
  }

  #addElement(element: Datum, line: number): void {
    if (element === null) {
      throw new Flaw(line, `The array ${quote(this.path)} holds a null, which a repeated field cannot. Remove it.`);
    }
    this.#firstElement ??= example(element, line);
    if (element instanceof Map !== this.isMessage) throw this.#mismatch(element, line, this.#firstElement);
    if (element instanceof Scalar) this.column.add(element, line);
    else for (const [label, datum] of element as Properties) this.#child(label, line).add(datum, line);
  }

  #child(label: string, line: number): Shape {
    let child = this.children.get(label);
    if (child !== undefined) return child;
    child = new Shape(this.path === '' ? label : `${this.path}.${label}`, line, this.#census);
    if (this.children.size === limits.messageFields || ++this.#census.fields > limits.loadFields) {
      throw new Flaw(
        line,
        `${quote(child.path)} is one property too many: the limit is ${limits.messageFields} in an object and ` +
          `${limits.loadFields} in a file. If the names are data, use an array of {"name": …, "value": …} objects.`,
      );
    }
    this.children.set(label, child);
    return child;
  }

  #mismatch(datum: NonNullable<Datum>, line: number, earlier: Example): Flaw {
    return new Flaw(
      line,
      `${quote(this.path)} holds ${describe(datum)} here but ${earlier.description} on line ${earlier.line}. ` +
        'One field cannot hold both: give it the same form in every row.',
    );
  }
}
