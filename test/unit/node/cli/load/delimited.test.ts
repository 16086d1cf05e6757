import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Cursor } from '../../../../../node/cli/load/cursor.ts';
import { readRecords } from '../../../../../node/cli/load/records.ts';
import { loaded, refusal, rowsOf } from './harness.ts';

const CLEAN = 'id,name,price\n1,Zoë €,1234.5\n2,Al,0.25\n';
const ROWS = [
  { id: 1, name: 'Zoë €', price: 1234.5 },
  { id: 2, name: 'Al', price: 0.25 },
];
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const windows1252 = Buffer.from(CLEAN.replace('€', '\x80'), 'latin1');
const semicolons = CLEAN.replaceAll(',', ';');

describe('a file gives the clean result', () => {
  test.each([
    ['with a byte-order mark', `\ufeff${CLEAN}`],
    ['in UTF-16', utf16(`\ufeff${CLEAN}`)],
    ['in big-endian UTF-16', utf16(`\ufeff${CLEAN}`).swap16()],
    ['in UTF-16 with no mark', utf16(CLEAN)],
    ['with CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['with CR', CLEAN.replaceAll('\n', '\r')],
    ['with no final line break', CLEAN.trim()],
    ['with semicolons', semicolons],
    ['with tabs', CLEAN.replaceAll(',', '\t')],
    ['with a declared delimiter', `sep=:\n${CLEAN.replaceAll(',', ':')}`],
    ['with decimal commas', semicolons.replaceAll('.', ',')],
    ['with points between thousands', semicolons.replaceAll('.', ',').replace('1234', '1.234')],
    ['with commas between thousands', CLEAN.replace('1234.5', '"1,234.5"')],
    ['with spaces between thousands', CLEAN.replace('1234', '1\u202f234')],
    ['with empty rows', `\n${CLEAN.replaceAll('\n', '\n\n,,\n')}`],
    ['with trailing separators', CLEAN.replaceAll('\n', ',,\n')],
    ['with padded cells', CLEAN.replaceAll(',', ' , ').replace('Al', '"Al"')],
  ])('%s', async (_, content) => {
    expect(await rowsOf('DATA.CSV', content)).toEqual(ROWS);
  });
});

describe('an ambiguous file is refused until an option settles it', () => {
  test.each([
    ['a code page', windows1252, /line 2: .*--encoding windows-1252/, { encoding: 'windows-1252' }],
    ['a title', `Prices\n\n${CLEAN}`, /line 1: 'Prices' looks like a title.*--skip-rows 2/, { skipRows: 2 }],
    ['a padded title', `Prices,,\n${CLEAN}`, /--skip-rows 1/, { skipRows: 1 }],
    ['a title over semicolons', `Prices, 2024\n${semicolons}`, /--skip-rows 1/, { skipRows: 1 }],
    [
      'a decimal comma among commas',
      'id,name,price\n1,Zoë €,"1234,5"\n2,Al,"0,25"',
      /line 2: '1234,5'.*--decimal comma to read it as 1234.5/,
      { decimal: 'comma' as const },
    ],
  ])('%s', async (_, content, message, options) => {
    expect(await refusal('a.csv', content)).toMatch(message);
    expect(await rowsOf('a.csv', content, options)).toEqual(ROWS);
  });

  test('a separator that may mark thousands or decimals', async () => {
    const content = 'a;b\nx;1.234\n';
    expect(await refusal('a.csv', content)).toMatch(/point to read it as 1.234, or --decimal comma to read it as 1234/);
    expect(await rowsOf('a.csv', content, { decimal: 'comma' })).toEqual([{ a: 'x', b: 1234 }]);
    expect(await refusal('a.csv', 'a,b\nx,"1,234"\n')).toMatch(/--decimal/);
  });

  test('two delimiters that both fit', async () => {
    const content = 'item;price, EUR\ntea;1,5\n';
    expect(await refusal('a.csv', content)).toMatch(/--delimiter ',' or --delimiter ';'/);
    expect(await rowsOf('a.csv', content, { delimiter: ';' })).toEqual([{ item: 'tea', price_eur: 1.5 }]);
  });

  test('one column with commas in it', async () => {
    expect(await refusal('a.csv', 'name\nDoe, Jo\n')).toMatch(/only one column, pass --delimiter tab/);
    expect(await rowsOf('a.csv', 'name\nDoe, Jo\n', { delimiter: '\t' })).toEqual([{ name: 'Doe, Jo' }]);
  });

  test('a header of numbers', async () => {
    expect(await refusal('a.csv', '2023,2024\n1,2\n')).toMatch(/looks like data.*--skip-rows 0/);
    expect(await rowsOf('a.csv', '2023,2024\n1,2\n', { skipRows: 0 })).toEqual([{ n2023: 1, n2024: 2 }]);
  });
});

describe('a flaw is reported with its place', () => {
  test.each([
    ['too many cells', 'a,b\r\n"x\r\ny",1\r\n1,2,3\r\n', /a\.csv, line 4: '3' lies beyond the 2 columns/],
    ['an unclosed quote', 'a,b\n1,"x\n2,y\n', /line 2: .*never closed/],
    ['a stray quote that a later one closes', 'a,b\n1,"x\n2,"y"\n', /line 2: .*followed by/],
    ['a footnote', `${CLEAN}Source: us\n`, /line 4: 'Source: us' stands alone/],
    ['a repeated header', CLEAN + CLEAN, /line 4: The header appears again/],
    ['a bad byte far down', Buffer.from(`a\n${'x\n'.repeat(40_000)}\xff`, 'latin1'), /line 40002: .*UTF-8/],
    ['too many columns', `${'a,'.repeat(1001)}\n1`, /line 1: .*1000 columns/],
    ['no rows', 'a,b\n', /no rows/],
    ['no bytes', '', /no rows/],
    ['gzip', gzipSync(CLEAN), /gunzip/],
    ['a spreadsheet', 'PK\x03\x04', /Save the sheet as CSV/],
  ])('%s', async (_, content, message) => {
    expect(await refusal('a.csv', content)).toMatch(message);
  });
});

test('short rows are filled with nulls, and the user is told once', async () => {
  const { rows, notes } = await loaded('a.csv', 'a,b,c\n1,2,3\n4,5\n');
  expect(rows[1]).toEqual({ a: 4, b: 5 });
  expect(notes).toEqual(['Cells missing from the end of 1 row are null (first on line 3).']);
});

test('amounts and a closing total are loaded as they are, with a note', async () => {
  const { rows, notes } = await loaded('a.csv', 'item,price\ntea,$1.50\nTotal,$1.50\n');
  expect(rows[1]).toEqual({ item: 'Total', price: '$1.50' });
  expect(notes.join()).toMatch(/Line 3 looks like a total.*'price' is text/);
});

test('a quote inside an unquoted cell is text', async () => {
  expect(await rowsOf('a.tsv', 'a\tb\n5" pipe\t\n\tx\n')).toEqual([{ a: '5" pipe' }, { b: 'x' }]);
});

test('any cells survive quoting, wherever the text is cut into chunks', () => {
  const cell = fc.string({ unit: fc.constantFrom('a', ',', '"', ' ', '\n', '\r') });
  const table = fc.array(fc.array(cell, { minLength: 1 }).filter((cells) => cells.some(Boolean)));
  const survives = fc.property(table, fc.integer({ min: 1, max: 9 }), (records, size) => {
    const text = records.map((cells) => cells.map((c) => `"${c.replaceAll('"', '""')}"`).join()).join('\r\n');
    const chunks = text.match(new RegExp(`.{1,${size}}`, 'gs')) ?? [];
    expect([...readRecords(new Cursor(chunks.values()), ',')].map(({ cells }) => cells)).toEqual(records);
  });
  fc.assert(survives, { seed: 1 });
});

test('an endless row is cut off', () => {
  const chunk = 'x'.repeat(1 << 20);
  const cursor = new Cursor({ next: () => ({ done: false, value: chunk }) });
  expect(() => [...readRecords(cursor, ',')]).toThrow(/row is longer than/);
});
