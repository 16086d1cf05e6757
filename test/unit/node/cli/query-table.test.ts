import { expect, test } from 'vitest';
import { formatAnswer } from '../../../../node/cli/query-table.ts';
import { printable } from '../../../../node/cli/terminal.ts';
import { SchemaSet } from '../../../../proto/schema/schema-set.ts';
import { marshal } from '../../../../proto/values/marshal.ts';

const schemas = SchemaSet.compile(
  new Map([['b.proto', 'syntax = "proto3"; message Book { string title = 1; optional int64 id = 2; }']]),
);
const NONE = new Uint8Array(0);

function format(columns: string[], values: unknown[][], { offset = 0, hitCount = values.length } = {}) {
  const rows = values.map((row) => ({ key: NONE, cells: row.map((v) => (v === null ? NONE : marshal(v, schemas))) }));
  const truncated = offset + rows.length < hitCount;
  return formatAnswer({ columns, rows, hitCount, hitCountExact: true, truncated }, offset, schemas).split('\n');
}

test('numbers line up on the right, and wide characters take two columns', () => {
  const rows = [
    ['東京', 9007199254740993n],
    ['Oslo S', 7],
    [null, null],
  ];
  expect(format(['city', 'n'], rows)).toEqual([
    'city                   n',
    '------  ----------------',
    '東京    9007199254740993',
    'Oslo S                 7',
    'null                null',
    '',
    '3 rows.',
  ]);
});

test('a whole entry has a column for each field of its type', () => {
  expect(format([], [[{ _type: 'Book', title: 'Dune' }]])).toEqual([
    'title  id',
    '-----  ----',
    'Dune   null',
    '',
    '1 row.',
  ]);
});

test('plain JSON has a column for each property that some hit has', () => {
  expect(format([], [[{ a: 1 }], [{ b: 'x' }]]).slice(0, 4)).toEqual([
    '   a  b',
    '----  ----',
    '   1  null',
    'null  x',
  ]);
});

test('the last line says when rows are missing', () => {
  expect(format(['n'], [[1], [2]], { offset: 10, hitCount: 50 }).at(-1)).toMatch(/^Rows 11 to 12 of 50.*truncated/);
  expect(format(['n'], [[1]], { offset: 49, hitCount: 50 }).at(-1)).toBe('Rows 50 to 50 of 50.');
  expect(format(['n'], [], { offset: 60, hitCount: 50 })).toEqual(['0 rows shown of 50.']);
  expect(format(['n'], [])).toEqual(['0 rows.']);
});

test('a long value is cut, and the last line says so', () => {
  const lines = format(['text'], [['x'.repeat(1_000_000)]]);
  expect(lines[2]).toBe(`${'x'.repeat(60)}…`);
  expect(lines.at(-1)).toContain('cut short');
});

test('control characters are shown as escapes', () => {
  expect(format(['text'], [['\x1b[2J\r\n\x9b\u202e']])[2]).toBe('\\u001b[2J\\r\\n\\u009b\\u202e');
});

test('escaping JSON for the terminal does not change what it means', () => {
  const value = { text: '\x7f\x9b\u2028\\\u202e😀\n' };
  expect(JSON.parse(printable(JSON.stringify(value)))).toEqual(value);
});
