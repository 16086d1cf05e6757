import { JsonReader } from './json-reader.ts';
import { Flaw, type Note, quote, type Row, type Table } from './rows.ts';
import type { TextFile } from './text-file.ts';

const AS_LINES = 'If each object at the top is a row, pass --format jsonl.';

/** An array of objects, an object that wraps one such array, or one object after another (JSON Lines). */
export class JsonTable implements Table {
  readonly #file: TextFile;
  readonly #isLines: boolean;
  readonly #note: Note;

  constructor(file: TextFile, isLines: boolean, note: Note) {
    this.#file = file;
    this.#isLines = isLines;
    this.#note = note;
  }

  *rows(): Generator<Row> {
    const json = new JsonReader(this.#file.read());
    if (json.peek() === '[') {
      for (let more = json.enter(']'); more; more = json.more(']')) yield readRow(json);
    } else if (json.peek() === '{' && !this.#isLines) {
      yield* this.#unwrap(json);
    } else {
      while (json.peek() !== '') yield readRow(json);
    }
    if (json.peek() !== '') throw json.unexpected('the end of the file');
  }

  *#unwrap(json: JsonReader): Generator<Row> {
    let source: string | undefined;
    for (let more = json.enter('}'); more; more = json.more('}')) {
      const line = json.startRow();
      const name = json.name();
      if (json.peek() !== '[') {
        json.value(1);
      } else if (json.enter(']')) {
        const holdsRows = json.peek() === '{';
        if (holdsRows && source !== undefined) {
          throw new Flaw(line, `Both ${quote(source)} and ${quote(name)} hold rows. Save each in a file. ${AS_LINES}`);
        }
        if (holdsRows) source = name;
        do {
          if (holdsRows) yield readRow(json);
          else json.value(1);
        } while (json.more(']'));
      }
    }
    if (json.peek() === '{') throw new Flaw(json.startRow(), `A second object starts here. ${AS_LINES}`);
    if (source === undefined) throw new Flaw(undefined, `There is no array of objects to load. ${AS_LINES}`);
    this.#note(`The rows are the elements of ${quote(source)}; the rest of the outer object is left out.`);
  }
}

function readRow(json: JsonReader): Row {
  const line = json.startRow();
  if (json.peek() !== '{') throw json.unexpected('a row, which is an object such as {"id": 1}');
  return { line, properties: json.object(1) };
}
