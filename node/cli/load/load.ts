import { setImmediate } from 'node:timers/promises';
import type { Backend } from '../../../proto/backend.ts';
import { checkCacheName } from '../../../proto/define-cache.ts';
import { InvalidArgumentError, messageOf, OutcomeUnknownError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { counted } from '../terminal.ts';
import { DuplicateSearch } from './duplicates.ts';
import { type FormatOptions, openTable } from './format.ts';
import { checkTypeName, typeNameFor } from './names.ts';
import { WritePipeline } from './pipeline.ts';
import { Plan } from './plan.ts';
import { Flaw, type Note, quote, type Row, Scalar, type Table } from './rows.ts';
import { Shape } from './shape.ts';
import { TextFile } from './text-file.ts';

export interface LoadOptions extends FormatOptions {
  readonly type?: string;
  readonly key?: string;
  readonly encoding?: string;
}

export type Destination = Pick<Backend, 'cache' | 'createCache' | 'refreshSchemas' | 'registerSchema'>;

export interface Feedback {
  readonly note: Note;
  progress(stage: string, fraction: number, rows: number): void;
}

export interface Loaded {
  readonly rows: number;
  readonly type: string;
  /** Undefined if the row number is the key. */
  readonly keyField: string | undefined;
}

/** A reading lets the connection and the progress bar have a turn each time it has gone this far through the file. */
const SLICE_BYTES = 256 * 1024;

/**
 * Loads a file in three readings: one learns its shape, one rehearses every entry, and only the last changes anything.
 * `connect` is called after the first, so a malformed file is reported even when the cluster is down.
 */
export async function loadFile(
  cache: string,
  path: string,
  options: LoadOptions,
  connect: () => Promise<Destination>,
  feedback: Feedback,
): Promise<Loaded> {
  checkCacheName(cache);
  const type = options.type ?? typeNameFor(cache);
  checkTypeName(type);
  let file: TextFile | undefined;
  try {
    file = new TextFile(path, options.encoding);
    const load = new Load(file, type, options, feedback);
    const { shape, rows } = await load.survey();
    const grid = await connect();
    const { key, decimal } = options;
    const { delimiter } = load.table;
    const plan = new Plan(shape, await grid.refreshSchemas(), { type, key, decimal, delimiter }, feedback.note);
    await load.rehearse(plan, rows);
    await load.write(plan, rows, grid, cache);
    return { rows, type, keyField: plan.key?.field };
  } catch (error) {
    if (!(error instanceof Flaw)) throw error;
    throw new InvalidArgumentError(
      `${path}${error.line === undefined ? '' : `, line ${error.line}`}: ${error.message}`,
    );
  } finally {
    file?.close();
  }
}

class Load {
  readonly table: Table;
  readonly #file: TextFile;
  readonly #type: string;
  readonly #feedback: Feedback;

  constructor(file: TextFile, type: string, options: FormatOptions, feedback: Feedback) {
    const noted = new Set<string>();
    // The table has the same to say at every reading.
    this.table = openTable(file, options, (message) => {
      if (!noted.has(message)) feedback.note(message);
      noted.add(message);
    });
    this.#file = file;
    this.#type = type;
    this.#feedback = feedback;
  }

  async survey(): Promise<{ shape: Shape; rows: number }> {
    const shape = new Shape();
    const rows = await this.#read('Reading', ({ properties, line }) => shape.add(properties, line));
    if (rows === 0) throw new Flaw(undefined, 'There are no rows to load.');
    return { shape, rows };
  }

  async rehearse(plan: Plan, rows: number): Promise<void> {
    if (plan.key === undefined) {
      await this.#read('Checking', (row, number) => plan.entry(row, number));
      return;
    }
    if (rows > limits.loadKeyedRows) {
      throw new Flaw(undefined, `With --key a file may have ${counted(limits.loadKeyedRows, 'row')}. Split it.`);
    }
    const search = new DuplicateSearch(rows);
    await this.#read('Checking', (row, number) => search.add(plan.entry(row, number)[0]));
    if (!search.findSuspects()) return;
    await this.#read('Checking', (row, number) => {
      const earlier = search.earlierLine(plan.entry(row, number)[0], row.line);
      if (earlier === undefined) return;
      throw new Flaw(
        row.line,
        `The key ${quote(plan.keyText(row))} is also that of a row on line ${earlier}, which would be lost. ` +
          'Choose a unique column, or leave out --key to number the rows.',
      );
    });
  }

  async write(plan: Plan, rows: number, grid: Destination, name: string): Promise<void> {
    if (plan.schema) await grid.registerSchema(plan.schema.name, plan.schema.text);
    await grid.createCache(name, {}, true);
    const cache = grid.cache(name);
    if (plan.key === undefined && (await cache.size()) > 0) {
      this.#feedback.note(
        `The cache is not empty. With no --key, any entries under the keys 1 to ${rows} are replaced.`,
      );
    }
    const pipeline = new WritePipeline(cache);
    try {
      await this.#read('Writing', (row, number) => pipeline.add(plan.entry(row, number)));
      await pipeline.finish();
    } catch (cause) {
      await pipeline.settle();
      throw new OutcomeUnknownError(
        `Loading ${this.#file.path} stopped with at least ${pipeline.written.toLocaleString('en-US')} of ` +
          `${counted(rows, 'row')} in '${name}'. It is safe to load the file again. The cause: ${messageOf(cause)}`,
        { cause },
      );
    }
  }

  /** Visits every row, waiting for any promise that the visit returns. Resolves to their number. */
  async #read(stage: string, visit: (row: Row, number: number) => unknown): Promise<number> {
    const file = this.#file;
    let rows = 0;
    let sliceEnd = 0;
    for (const row of this.table.rows()) {
      // Tessera's own JSON names the type in each row. That is no column.
      const named = row.properties.get('_type');
      if (named instanceof Scalar && named.text === this.#type) row.properties.delete('_type');
      const outcome = visit(row, ++rows);
      if (outcome instanceof Promise) await outcome;
      if (file.position < sliceEnd) continue;
      sliceEnd = file.position + SLICE_BYTES;
      this.#feedback.progress(stage, file.position / file.size, rows);
      await setImmediate();
    }
    return rows;
  }
}
