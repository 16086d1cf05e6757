import { counted } from '../terminal.ts';
import type { Cursor } from './cursor.ts';
import { type CellRecord, readRecords } from './records.ts';
import { Flaw, type Note, type Properties, quote, type Row, Scalar, type Table } from './rows.ts';
import type { TextFile } from './text-file.ts';

const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLE_RECORDS = 50;
/** Excel's way of stating the delimiter on the first line. */
const DECLARATION = /^"?sep=([^"])"?[,;\s]*$/i;

export interface DelimitedOptions {
  readonly delimiter?: string;
  /** Giving it, even as 0, also vouches for a header that does not look like one. */
  readonly skipRows?: number;
}

/** CSV and its relatives: finds the delimiter and the header, and pairs cells with their columns. */
export class DelimitedTable implements Table {
  readonly delimiter: string;
  readonly #file: TextFile;
  readonly #linesAbove: number;
  readonly #note: Note;

  /** `usual` is the delimiter that the file's name or `--format` suggests. */
  constructor(file: TextFile, usual: string, { delimiter, skipRows }: DelimitedOptions, note: Note) {
    const declared = DECLARATION.exec(file.read().takeLine())?.[1];
    this.#file = file;
    this.#note = note;
    this.#linesAbove = Math.max(skipRows ?? 0, declared === undefined ? 0 : 1);
    this.delimiter = delimiter ?? declared ?? this.#detectDelimiter(usual);
    if (skipRows === undefined) checkHeader(this.#sample(this.delimiter));
  }

  *rows(): Generator<Row> {
    const records = readRecords(this.#atHeader(), this.delimiter);
    const first = records.next();
    if (first.done) return;
    const header = first.value.cells;
    const labels = labelColumns(header);
    const width = header.findLastIndex((cell) => cell !== '') + 1;
    let shortRows = 0;
    let firstShortLine = 0;
    let last = first.value;

    for (const record of records) {
      const { line, cells } = record;
      checkRecord(record, first.value, width);
      if (cells.length < width && shortRows++ === 0) firstShortLine = line;
      const properties: Properties = new Map();
      for (let column = 0; column < labels.length; column++) {
        // A column with neither a header nor a value is only a trailing separator.
        if (cells[column]) properties.set(labels[column]!, new Scalar('cell', cells[column]!));
        else if (header[column] !== '') properties.set(labels[column]!, null);
      }
      last = record;
      yield { line, properties };
    }
    if (/^(grand )?(totals?|sum):?$/i.test(last.cells.find(Boolean)!) && last !== first.value) {
      this.#note(`Line ${last.line} looks like a total, and is loaded as a row like any other.`);
    }
    if (shortRows > 0) {
      this.#note(
        `Cells missing from the end of ${counted(shortRows, 'row')} are null (first on line ${firstShortLine}).`,
      );
    }
  }

  #atHeader(): Cursor {
    const cursor = this.#file.read();
    while (cursor.line <= this.#linesAbove && cursor.peek() !== '') {
      cursor.startRow();
      cursor.takeLine();
    }
    return cursor;
  }

  /** The first records, up to any flaw: it may come of a wrong delimiter, and otherwise `rows` will meet it. */
  #sample(delimiter: string): CellRecord[] {
    const sample: CellRecord[] = [];
    try {
      for (const record of readRecords(this.#atHeader(), delimiter)) {
        if (sample.push(record) === SAMPLE_RECORDS) break;
      }
    } catch (error) {
      if (!(error instanceof Flaw)) throw error;
    }
    return sample;
  }

  #detectDelimiter(usual: string): string {
    const trials = [...new Set([usual, ...DELIMITERS])].map((delimiter) => {
      const widths = this.#sample(delimiter).map(({ cells }) => cells.length);
      return { delimiter, widths, split: widths.filter((width) => width > 1).length };
    });
    const even = trials
      .filter(({ widths }) => widths.length > 1 && widths.every((width) => width > 1 && width === widths[0]))
      .map(({ delimiter }) => delimiter);
    // A tab is never punctuation, as a comma or a semicolon may be.
    if (even.includes('\t')) return '\t';
    if (even.length > 1) {
      const options = even.map((delimiter) => `--delimiter '${delimiter}'`).join(' or ');
      throw new Flaw(undefined, `More than one character could be what separates the cells. Pass ${options}.`);
    }
    // The rows count even if the first line is not split, since that may be a title.
    const plausible = trials.filter(({ widths, split }) => widths[0]! > 1 || split > widths.length / 2);
    return even[0] ?? plausible.sort((a, b) => b.split - a.split)[0]?.delimiter ?? usual;
  }
}

/** Stops at a first row that is more likely a title, or data, than a header. */
function checkHeader(sample: readonly CellRecord[]): void {
  const [header] = sample;
  if (header === undefined) return;
  const shown = quote(header.cells.filter(Boolean).join(', '));
  const otherwise = 'If it is the header, pass --skip-rows 0.';
  const filled = ({ cells }: CellRecord): number => cells.filter(Boolean).length;
  const widest = Math.max(...sample.map(filled));
  const likely = sample.find((record) => filled(record) > widest / 2)!;
  // Data frames are saved with no header over their first column.
  if (likely !== header && (header.cells[0] !== '' || widest > 2)) {
    const oneColumn = header.cells.length === 1 ? ' If there is only one column, pass --delimiter tab.' : '';
    const advice = `If the header is on line ${likely.line}, pass --skip-rows ${likely.line - 1}.${oneColumn}`;
    throw new Flaw(
      header.line,
      `${shown} looks like a title, as rows below it have more cells. ${otherwise} ${advice}`,
    );
  }
  if (header.cells[0] !== '' && header.cells.every((cell) => /^(-?[\d.,]+)?$/.test(cell))) {
    throw new Flaw(header.line, `${shown} looks like data. ${otherwise} If not, add a line of column names above it.`);
  }
}

function checkRecord({ line, cells }: CellRecord, header: CellRecord, width: number): void {
  const extra = cells.length > header.cells.length && cells.slice(header.cells.length).find(Boolean);
  if (extra) {
    throw new Flaw(
      line,
      `${quote(extra)} lies beyond the ${counted(header.cells.length, 'column')} of the header on line ${header.line}. ` +
        'Put quotes around a cell that holds the delimiter, or correct the reading with --delimiter or --skip-rows.',
    );
  }
  if (cells.length === 1 && width > 2) {
    throw new Flaw(
      line,
      `${quote(cells[0]!)} stands alone where ${width} cells are expected. If it is a note, remove it; if it is a ` +
        'row, add the missing delimiters.',
    );
  }
  if (width > 1 && header.cells.every((cell, column) => cell === cells[column])) {
    throw new Flaw(line, 'The header appears again here, as when files are joined. Remove this line.');
  }
}

/** A distinct label for each column: its header, unless that is empty or taken. */
function labelColumns(header: readonly string[]): string[] {
  const taken = new Set(header);
  return header.map((cell, column) => {
    if (cell !== '' && header.indexOf(cell) === column) return cell;
    const base = cell || `column ${column + 1}`;
    let label = base;
    for (let copy = 2; taken.has(label); copy++) label = `${base} ${copy}`;
    taken.add(label);
    return label;
  });
}
