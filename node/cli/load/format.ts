import { extname } from 'node:path';
import { type DelimitedOptions, DelimitedTable } from './delimited.ts';
import { JsonTable } from './json.ts';
import { Flaw, type Note, type Table } from './rows.ts';
import type { TextFile } from './text-file.ts';

type Format = 'csv' | 'tsv' | 'json' | 'jsonl';

export interface FormatOptions extends DelimitedOptions {
  readonly format?: Format;
  readonly decimal?: 'point' | 'comma';
}

const HEAD_LENGTH = 16 * 1024;

export function openTable(file: TextFile, options: FormatOptions, note: Note): Table {
  const format = options.format ?? detectFormat(file);
  if (format === 'csv' || format === 'tsv')
    return new DelimitedTable(file, format === 'csv' ? ',' : '\t', options, note);
  if ((options.delimiter ?? options.skipRows ?? options.decimal) !== undefined) {
    throw new Flaw(undefined, '--delimiter, --decimal and --skip-rows do not apply to JSON. Leave them out.');
  }
  return new JsonTable(file, format === 'jsonl', note);
}

/** Names mislead (JSON Lines is often saved as `.json`, and anything as `.txt`), so the content has a say. */
function detectFormat(file: TextFile): Format {
  const cursor = file.read();
  let head = '';
  while (head.length < HEAD_LENGTH && cursor.peek() !== '') head += cursor.next();
  head = head.trimStart();
  const extension = extname(file.path).toLowerCase();

  if (/^<(\?xml|!doctype|html|table)/i.test(head)) {
    throw new Flaw(undefined, 'This is XML or HTML. Export the data as CSV, TSV, JSON or JSON Lines.');
  }
  if (extension === '.jsonl' || extension === '.ndjson' || /^\{".*\}[ \t]*[\r\n]\s*\{/.test(head)) return 'jsonl';
  if (extension === '.json' || /^(\[\s*[{[\]]|\{\s*")/.test(head)) return 'json';
  return extension === '.tsv' || extension === '.tab' ? 'tsv' : 'csv';
}
