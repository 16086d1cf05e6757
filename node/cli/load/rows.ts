import { InvalidArgumentError } from '../../../proto/errors.ts';
import { printable } from '../terminal.ts';

/**
 * A value as it was written. Only the whole column tells whether `1776` is a number or a title, so readers keep the
 * text. JSON says what kind it is; a `cell` of a delimited file may turn out to be any.
 */
export class Scalar {
  readonly kind: 'cell' | 'string' | 'number' | 'boolean';
  readonly text: string;

  constructor(kind: Scalar['kind'], text: string) {
    this.kind = kind;
    this.text = text;
  }
}

export type Datum = Scalar | Datum[] | Properties | null;

/** Values by column header or property name, in the order of the file. */
export type Properties = Map<string, Datum>;

export interface Row {
  /** Where the row starts, from 1. */
  readonly line: number;
  readonly properties: Properties;
}

/** A file in a known format. */
export interface Table {
  /** Set for a delimited file. */
  readonly delimiter?: string;
  /** Reads from the top each time. */
  rows(): Iterable<Row>;
}

/** Tells the user of something that was decided for them. */
export type Note = (message: string) => void;

/** Something wrong in the file. Whoever knows the file's name puts it in front. */
export class Flaw extends InvalidArgumentError {
  readonly line: number | undefined;

  constructor(line: number | undefined, message: string) {
    super(message);
    this.line = line;
  }
}

const SHOWN_LENGTH = 60;

/** Quotes text from the file for a message, briefly and on one line. */
export function quote(text: string): string {
  const shown = text.length > SHOWN_LENGTH ? `${text.slice(0, SHOWN_LENGTH)}…` : text;
  return `'${printable(shown)}'`;
}

export function describe(datum: NonNullable<Datum>): string {
  if (datum instanceof Scalar) return quote(datum.text);
  return Array.isArray(datum) ? 'an array' : 'an object';
}
