import { InvalidArgumentError, TesseraError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { type FieldLayout, type Layout, layoutOf } from '../../../proto/values/layout.ts';
import { marshal, marshalKey } from '../../../proto/values/marshal.ts';
import { counted } from '../terminal.ts';
import { Column } from './column.ts';
import { type ConvertMessage, isNumeric, matchFields, messageConverter } from './convert.ts';
import { inferSchema, type Schema } from './infer.ts';
import { snakeCase } from './names.ts';
import type { DecimalMark } from './numerals.ts';
import { Flaw, type Note, quote, type Row, type Scalar } from './rows.ts';
import type { Shape } from './shape.ts';

const LISTED_ITEMS = 20;

export type Entry = readonly [key: Uint8Array, value: Uint8Array];

export interface PlanOptions {
  readonly type: string;
  readonly key: string | undefined;
  readonly decimal: DecimalMark | undefined;
  /** Undefined for JSON. */
  readonly delimiter: string | undefined;
}

interface KeyColumn {
  readonly label: string;
  readonly field: string;
}

/** How the rows of one file become entries. A type that is registered is used as it is, and never altered. */
export class Plan {
  /** The schema to register, unless the type is registered already. */
  readonly schema: Schema | undefined;
  /** Undefined if rows are keyed by number. */
  readonly key: KeyColumn | undefined;
  readonly #type: string;
  readonly #schemas: SchemaSet;
  readonly #convert: ConvertMessage;

  constructor(shape: Shape, registered: SchemaSet, options: PlanOptions, note: Note) {
    const { type, key, decimal, delimiter } = options;
    const known = registered.message(type);
    if (registered.enum(type)) throw new InvalidArgumentError(`${type} is an enum. Give --type a message type.`);

    const undecided = known
      ? numericColumns(shape, layoutOf(known))
      : [...shape.children.values()].map((c) => c.column);
    const mark = decimal ?? (delimiter === undefined ? 'point' : Column.decimalMark(undecided, delimiter, note));

    this.#type = type;
    this.schema = known ? undefined : inferSchema(type, shape, mark, note);
    this.#schemas = this.schema
      ? SchemaSet.compile(new Map(registered.files).set(this.schema.name, this.schema.text))
      : registered;
    const layout = layoutOf(this.#schemas.message(type)!);
    const fields = matchFields(shape, layout);
    this.#convert = messageConverter(shape, layout, mark);
    this.key = key === undefined ? undefined : findKey(key, shape, fields);

    for (const column of numericColumns(shape, layout)) column.noteFormat(mark, note);
    noteRenamings(fields, note);
  }

  /** `number` counts rows from 1. Throws a `Flaw` for anything that the cluster would refuse. */
  entry(row: Row, number: number): Entry {
    const { line } = row;
    const message = this.#convert(row.properties, line);
    message._type = this.#type;
    if (this.key !== undefined && this.keyText(row).trim() === '') {
      throw new Flaw(
        line,
        `The key ${quote(this.key.label)} is empty or missing. Fill it in, or choose another --key.`,
      );
    }
    let value: Uint8Array;
    try {
      value = marshal(message, this.#schemas);
    } catch (error) {
      throw error instanceof TesseraError ? new Flaw(line, error.message) : error;
    }
    const key = marshalKey(this.key === undefined ? number : message[this.key.field], this.#schemas);
    checkSize('key', key, limits.keyBytes, line);
    checkSize('row', value, limits.valueBytes, line);
    return [key, value];
  }

  /** The key column's value, as it is written in the file. */
  keyText({ properties }: Row): string {
    return (properties.get(this.key!.label) as Scalar | null | undefined)?.text ?? '';
  }
}

function numericColumns(shape: Shape, layout: Layout): Column[] {
  return [...matchFields(shape, layout)]
    .filter(([, field]) => isNumeric(field, layout))
    .map(([label]) => shape.children.get(label)!.column);
}

/** Lists the field names that nobody would guess from the headers. */
function noteRenamings(fields: ReadonlyMap<string, FieldLayout>, note: Note): void {
  const renamings = [...fields]
    .filter(([label, { name }]) => name !== label && (name !== snakeCase(label) || /^\d|[^ -~]/.test(label)))
    .map(([label, { name }]) => `${quote(label)} is ${name}`);
  if (renamings.length > 0) note(`Field names: ${listed(renamings)}.`);
}

function listed(items: readonly string[]): string {
  return `${items.slice(0, LISTED_ITEMS).join(', ')}${items.length > LISTED_ITEMS ? ', …' : ''}`;
}

function findKey(wanted: string, shape: Shape, fields: ReadonlyMap<string, FieldLayout>): KeyColumn {
  const labels = [...fields.keys()];
  const named = (name: string): string | undefined => labels.find((label) => fields.get(label)!.name === name);
  const label = fields.has(wanted) ? wanted : (named(wanted) ?? named(snakeCase(wanted)));
  if (label === undefined) {
    const advice = didYouMean(wanted, labels) || ` The columns are ${listed(labels.map(quote))}.`;
    throw new Flaw(undefined, `There is no column ${quote(wanted)} for --key.${advice}`);
  }
  const { isMessage, isRepeated } = shape.children.get(label)!;
  if (isMessage || isRepeated) {
    throw new Flaw(undefined, `${quote(label)} holds objects or arrays. Choose a --key that holds text or numbers.`);
  }
  return { label, field: fields.get(label)!.name };
}

function checkSize(what: string, bytes: Uint8Array, limit: number, line: number): void {
  if (bytes.length <= limit) return;
  const sizes = `${counted(bytes.length, 'byte')}, and the limit is ${counted(limit, 'byte')}`;
  throw new Flaw(line, `This ${what} takes ${sizes}. Shorten it.`);
}
