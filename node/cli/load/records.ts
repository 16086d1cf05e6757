import { limits } from '../../../proto/limits.ts';
import type { Cursor } from './cursor.ts';
import { Flaw, quote } from './rows.ts';

/** One line of a delimited file, or several if a quoted cell holds line breaks. */
export interface CellRecord {
  readonly line: number;
  readonly cells: readonly string[];
}

const QUOTED_TEXT = /[^"\r\n]*/y;
const QUOTING_RULE = 'Put the whole cell in quotes and double each quote inside it.';

/**
 * Splits text as RFC 4180 does, dropping empty rows and the padding around cells. A quote inside an unquoted cell, as
 * in `5" pipe`, is plain text. A quoted cell must end properly, or one stray quote would swallow the rows after it.
 */
export function* readRecords(cursor: Cursor, delimiter: string): Generator<CellRecord> {
  const escaped = `\\u${delimiter.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const padding = new RegExp(`[^\\S\\r\\n${escaped}]*`, 'y');
  const bareText = new RegExp(`[^\\r\\n${escaped}]*`, 'y');

  function readCell(): string {
    cursor.take(padding);
    if (!cursor.accept('"')) return cursor.take(bareText).trimEnd();
    const opened = cursor.line;
    const text = readQuoted(cursor);
    const rest = cursor.take(bareText).trim();
    if (rest === '') return text;
    throw new Flaw(opened, `The quoted cell ${quote(text)} is followed by ${quote(rest)}. ${QUOTING_RULE}`);
  }

  while (cursor.peek() !== '') {
    cursor.startRow();
    const line = cursor.line;
    const cells: string[] = [];
    do {
      const cell = readCell();
      // Spreadsheets can pad a row with thousands of empty cells.
      if (cells.length < limits.messageFields) cells.push(cell);
      else if (cell !== '') throw new Flaw(line, `There are more than ${limits.messageFields} columns. Remove some.`);
    } while (cursor.next() === delimiter);
    if (cells.some((cell) => cell !== '')) yield { line, cells };
  }
}

function readQuoted(cursor: Cursor): string {
  const opened = cursor.line;
  let text = '';
  for (;;) {
    text += cursor.take(QUOTED_TEXT);
    const stop = cursor.next();
    if (stop === '') throw new Flaw(opened, `The quote before ${quote(text)} is never closed. ${QUOTING_RULE}`);
    if (stop === '"' && !cursor.accept('"')) return text;
    text += stop;
  }
}
