import { integerRanges } from '../../../proto/schema/scalar-types.ts';
import { type DecimalMark, isWhole, looksLikeAmount, looksLikeCode, respell, toDouble, toInteger } from './numerals.ts';
import { Flaw, type Note, quote, type Scalar } from './rows.ts';

type NumericType = 'int64' | 'uint64' | 'double';

interface Sighting {
  readonly text: string;
  readonly line: number;
}

/** Which numeric types could hold all of a column, if it is written with one decimal mark. */
class Reading {
  readonly #mark: DecimalMark;
  #int64 = true;
  #uint64 = true;
  #double = true;
  #fractional = false;
  /** How many values are numbers. */
  numbers = 0;
  /** The first value that left no numeric type. */
  obstacle: Sighting | undefined;
  /** The first number that is not written plainly. */
  formatted: Sighting | undefined;

  constructor(mark: DecimalMark) {
    this.#mark = mark;
  }

  get type(): NumericType | undefined {
    // Integers too long for 64 bits are identifiers, even the few that a double happens to hold.
    if (this.#fractional) return this.#double ? 'double' : undefined;
    if (this.#int64) return 'int64';
    return this.#uint64 ? 'uint64' : undefined;
  }

  add({ kind, text }: Scalar, line: number): void {
    let respelt: string | undefined;
    if (kind === 'number') respelt = text;
    else if (kind === 'cell' && !looksLikeCode(text)) respelt = respell(text, this.#mark);

    if (respelt === undefined) {
      this.#int64 = this.#uint64 = this.#double = false;
    } else {
      this.numbers++;
      if (respelt !== text) this.formatted ??= { text, line };
      this.#narrow(respelt);
    }
    if (this.type === undefined) this.obstacle ??= { text, line };
  }

  #narrow(respelt: string): void {
    this.#double &&= toDouble(respelt) !== undefined;
    if (!isWhole(respelt)) {
      this.#fractional = true;
      return;
    }
    const integer = toInteger(respelt);
    this.#int64 &&= fits(integer, 'int64');
    this.#uint64 &&= fits(integer, 'uint64');
  }
}

function fits(integer: number | bigint | undefined, type: 'int64' | 'uint64'): boolean {
  return integer !== undefined && integer >= integerRanges[type][0] && integer <= integerRanges[type][1];
}

/** What the scalar values in one place of every row have in common. */
export class Column {
  readonly path: string;
  readonly #readings = { point: new Reading('point'), comma: new Reading('comma') };
  #values = 0;
  #booleans = 0;
  #amounts = 0;
  /** The first cell with a point or a comma in it. */
  #marked: Sighting | undefined;

  constructor(path: string) {
    this.path = path;
  }

  add(scalar: Scalar, line: number): void {
    const { kind, text } = scalar;
    this.#values++;
    if (kind === 'boolean' || (kind === 'cell' && /^(true|false)$/i.test(text))) this.#booleans++;
    this.#readings.point.add(scalar, line);
    if (kind !== 'cell') return;
    this.#readings.comma.add(scalar, line);
    if (looksLikeAmount(text)) this.#amounts++;
    if (this.#marked === undefined && /[.,]/.test(text)) this.#marked = { text, line };
  }

  /** The narrowest type that holds every value. Says so where that may come as a surprise. */
  infer(mark: DecimalMark, note: Note): NumericType | 'bool' | 'string' {
    if (this.#values === 0) return 'string';
    if (this.#booleans === this.#values) return 'bool';
    const { type, numbers, obstacle } = this.#readings[mark];
    if (type === undefined && numbers + this.#amounts >= this.#values / 2) {
      note(`${quote(this.path)} is text, not numbers, because line ${obstacle!.line} has ${quote(obstacle!.text)}.`);
    }
    return type ?? 'string';
  }

  /** Shows how a decimal comma or a thousands separator was taken, if there is one. */
  noteFormat(mark: DecimalMark, note: Note): void {
    const { formatted } = this.#readings[mark];
    if (formatted)
      note(`In ${quote(this.path)}, ${quote(formatted.text)} is read as ${respell(formatted.text, mark)}.`);
  }

  /**
   * Finds the decimal mark of a delimited file. `1.5` proves a point and `1,5` a comma, but `1,234` proves nothing. A
   * comma is believed only among semicolons, which is what locales that use it save; elsewhere `1,5` may be a list.
   */
  static decimalMark(columns: readonly Column[], delimiter: string, note: Note): DecimalMark {
    const numeric = (column: Column, mark: DecimalMark): NumericType | undefined => column.#readings[mark].type;
    const marked = columns.filter((c) => c.#marked && (numeric(c, 'point') || numeric(c, 'comma')));
    const provesPoint = marked.find((c) => numeric(c, 'point') === 'double' && !numeric(c, 'comma'));
    const provesComma = marked.find((c) => numeric(c, 'comma') === 'double' && !numeric(c, 'point'));
    if (provesComma && !provesPoint && delimiter === ';') return 'comma';
    if (provesPoint && !provesComma) return 'point';

    const doubtful =
      provesComma ?? marked.find((c) => delimiter === ';' || !numeric(c, 'point') || c.#marked!.text.includes(','));
    if (doubtful === undefined) {
      const assumed = delimiter === ',' ? undefined : marked[0];
      if (assumed)
        note(`The point in ${quote(assumed.#marked!.text)} is taken as decimal. If not, pass --decimal comma.`);
      return 'point';
    }
    const { text, line } = doubtful.#marked!;
    const choice = (mark: DecimalMark): string =>
      `--decimal ${mark} to ${numeric(doubtful, mark) ? `read it as ${respell(text, mark)}` : 'keep the column as text'}`;
    throw new Flaw(
      line,
      `${quote(text)} in ${quote(doubtful.path)} can be read in two ways. Pass ${choice('point')}, or ${choice('comma')}.`,
    );
  }
}
