import { isIntegerType } from '../../../proto/schema/scalar-types.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { bigDecimal, bigInteger, latLng } from '../../../proto/values/common-types.ts';
import { type FieldLayout, type Layout, layoutOf } from '../../../proto/values/layout.ts';
import { date, instant } from '../../../proto/values/time-types.ts';
import { ambiguousLabels, LABEL_TAG, labelComment, snakeCase } from './names.ts';
import { type DecimalMark, respell, toDouble, toInteger } from './numerals.ts';
import { type Datum, describe, Flaw, type Properties, quote, Scalar } from './rows.ts';
import type { Shape } from './shape.ts';

type Convert = (datum: NonNullable<Datum>, line: number) => unknown;
export type ConvertMessage = (properties: Properties, line: number) => Record<string, unknown>;

const OTHER_TYPE = 'or load the file under a new --type';

/**
 * The field for each label: the one that a comment ties to it, the one of that very name, or else the one that is the
 * same in snake_case. Position never decides, since the next file may have its columns in another order.
 */
export function matchFields(shape: Shape, layout: Layout): Map<string, FieldLayout> {
  const tieOf = ({ name }: FieldLayout): string | undefined =>
    layout.type.fields[name]!.comment?.split('\n').find((text) => text.startsWith(LABEL_TAG));
  const byTie = new Map(layout.fields.map((field) => [tieOf(field), field]));
  const bySnakeCase = new Map(layout.fields.map((field) => [snakeCase(field.name), field]));
  const ambiguous = ambiguousLabels([...shape.children.keys()]);
  const labelOf = new Map<FieldLayout, string>();
  for (const [label, { path, line }] of shape.children) {
    const name = snakeCase(label);
    const exact = byTie.get(labelComment(label)) ?? layout.byName.get(label);
    const field = exact ?? layout.byName.get(name) ?? bySnakeCase.get(name);
    if (exact === undefined && (ambiguous.has(label) || (field && tieOf(field)))) {
      const cause = name === '' ? 'it has no letter or digit' : `another header also becomes '${name}'`;
      throw new Flaw(
        line,
        `It is not clear which field of the registered type ${layout.name} takes ${quote(path)}, as ${cause}. ` +
          `Give it the exact name of its field, ${OTHER_TYPE}.`,
      );
    }
    if (field === undefined) {
      throw new Flaw(
        line,
        `The registered type ${layout.name} has no field for ${quote(path)}.${didYouMean(name, layout.byName.keys())} ` +
          `Add '${name}' to the schema ${layout.type.filename}, ${OTHER_TYPE}.`,
      );
    }
    if (labelOf.has(field)) {
      const both = `${quote(labelOf.get(field)!)} and ${quote(label)}`;
      throw new Flaw(line, `Both ${both} would go into ${layout.name}.${field.name}. Rename one.`);
    }
    labelOf.set(field, label);
  }
  return new Map([...labelOf].map(([field, label]) => [label, field]));
}

/** The name of the field's scalar, enum or message type. */
function typeOf(field: FieldLayout, layout: Layout): string {
  return layout.type.fields[field.name]!.type.replace(/^\./, '');
}

export function isNumeric(field: FieldLayout, layout: Layout): boolean {
  const type = typeOf(field, layout);
  return isIntegerType(type) || type === 'double' || type === 'float';
}

/** Turns rows of that shape into objects of that type. Ranges and required fields are left for `marshal` to check. */
export function messageConverter(shape: Shape, layout: Layout, mark: DecimalMark): ConvertMessage {
  const columns = [...matchFields(shape, layout)].map(([label, field]) => ({
    label,
    name: field.name,
    convert: fieldConverter(shape.children.get(label)!, field, layout, mark),
  }));
  return (properties, line) => {
    const message: Record<string, unknown> = {};
    for (const { label, name, convert } of columns) {
      const datum = properties.get(label);
      if (datum) message[name] = convert(datum, line);
    }
    return message;
  };
}

function fieldConverter(shape: Shape, field: FieldLayout, layout: Layout, mark: DecimalMark): Convert {
  const type = typeOf(field, layout);

  function refuse(datum: NonNullable<Datum>, line: number, wanted: string): never {
    const otherMark = mark === 'point' ? 'comma' : 'point';
    const cell = isNumeric(field, layout) && datum instanceof Scalar && datum.kind === 'cell' ? datum.text : '';
    const fix = !respell(cell, mark) && respell(cell, otherMark) ? `Pass --decimal ${otherMark}` : 'Correct the value';
    throw new Flaw(
      line,
      `${quote(shape.path)} holds ${describe(datum)}, but the field ${layout.name}.${field.name} takes ${wanted}. ` +
        `${fix}, ${OTHER_TYPE}.`,
    );
  }

  function elementConverter(elementShape: Shape): Convert {
    if (field.message !== undefined && (field.common === undefined || field.common === latLng)) {
      const convert = messageConverter(elementShape, layoutOf(field.message), mark);
      return (datum, line) =>
        datum instanceof Map ? convert(datum, line) : refuse(datum, line, `an object (${type})`);
    }
    const { wanted, read } = scalarReader(field, type, mark);
    return (datum, line) => (datum instanceof Scalar ? read(datum) : undefined) ?? refuse(datum, line, wanted);
  }

  if (field.shape === 'single') return elementConverter(shape);
  if (field.shape === 'map') {
    const byKey = new Map([...shape.children].map(([key, child]) => [key, elementConverter(child)]));
    return (datum, line) =>
      datum instanceof Map
        ? Object.fromEntries([...datum].map(([key, value]) => [key, value && byKey.get(key)!(value, line)]))
        : refuse(datum, line, 'an object (a map)');
  }
  const convert = elementConverter(shape);
  return (datum, line) =>
    Array.isArray(datum) ? datum.map((element) => convert(element!, line)) : refuse(datum, line, 'an array');
}

interface ScalarReader {
  readonly wanted: string;
  /** Undefined if the value does not fit. */
  read(scalar: Scalar): unknown;
}

function scalarReader({ enumeration, common }: FieldLayout, type: string, mark: DecimalMark): ScalarReader {
  const numeric =
    (convert: (respelt: string) => unknown) =>
    ({ kind, text }: Scalar): unknown => {
      // A JSON string is never searched for separators, as no option says which it would use.
      if (kind === 'string' && !/^-?\d+(\.\d+)?([eE][-+]?\d+)?$/.test(text)) return undefined;
      const respelt = kind === 'number' ? text : respell(text, kind === 'cell' ? mark : 'point');
      return respelt === undefined ? undefined : convert(respelt);
    };

  if (common === bigDecimal) return { wanted: 'a number', read: numeric((respelt) => respelt) };
  if (common === bigInteger) return { wanted: 'an integer', read: numeric((respelt) => respelt) };
  if (common !== undefined) {
    // What the text has to look like is left for `marshal` to check.
    const takesMilliseconds = common === date || common === instant;
    return { wanted: `a ${type}`, read: ({ kind, text }) => (takesMilliseconds && kind === 'number' ? +text : text) };
  }
  if (enumeration !== undefined) {
    const { values, valuesById } = enumeration;
    return {
      wanted: `a value of ${type}, such as ${Object.keys(values).slice(0, 8).join(', ')}`,
      read: ({ text }) => (Object.hasOwn(values, text) ? text : /^-?\d+$/.test(text) ? valuesById[+text] : undefined),
    };
  }
  switch (type) {
    case 'string':
      return { wanted: 'text', read: ({ text }) => text };
    case 'bool':
      return {
        wanted: 'true or false',
        read: ({ text }) => (/^(true|1)$/i.test(text) ? true : /^(false|0)$/i.test(text) ? false : undefined),
      };
    case 'bytes':
      return { wanted: 'base64', read: ({ text }) => fromBase64(text) };
    case 'double':
    case 'float':
      return { wanted: `a number that a ${type} can hold`, read: numeric(toDouble) };
    default:
      return { wanted: `an integer (${type})`, read: numeric(toInteger) };
  }
}

/** Node's decoder passes over what does not belong, so see whether the bytes give the text back. */
function fromBase64(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64');
  return bytes.toString('base64') === text || bytes.toString('base64url') === text ? bytes : undefined;
}
