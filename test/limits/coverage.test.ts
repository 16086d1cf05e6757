import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { limits } from '../../proto/limits.ts';
import { KiB, MiB, type Table } from './case.ts';

const tables = import.meta.glob<Table>('./cases/*.ts', { eager: true, import: 'default' });

const DAY = 86_400_000;
const UNITS = {
  KiB,
  MiB,
  Mi: MiB,
  GiB: 1024 * MiB,
  s: 1000,
  minute: 60_000,
  hour: 3_600_000,
  day: DAY,
  year: 365.25 * DAY,
};
const AMOUNT = new RegExp(`^(\\d+(?:,\\d{3})*)(?: (${Object.keys(UNITS).join('|')})s?\\b)?`);

/** What a text such as "16 MiB + 4 KiB for its wrapper" begins with, in bytes, milliseconds or things. */
function figureOf(text = ''): number {
  const amounts = text.split('+').map((term) => AMOUNT.exec(term.trim()));
  return amounts.reduce((sum, it) => sum + Number(it?.[1].replaceAll(',', '')) * (UNITS[it?.[2]] ?? 1), 0);
}

test('every limit has a case in test/limits/cases/', () => {
  const covered = new Set(Object.values(tables).flatMap(Object.keys));
  expect([...covered].sort()).toEqual(Object.keys(limits).sort());
});

// A row's last cell names its limits, and its second has their figures in that order, with semicolons between.
test('docs/limits.md states the figure of every limit', () => {
  const rows = readFileSync('docs/limits.md', 'utf8').match(/^\|.*\|$/gm);
  const stated = rows.flatMap((row) => {
    const cells = row.split('|').slice(1, -1);
    const figures = cells[1].split(';');
    return [...cells.at(-1).matchAll(/`(\w+)`/g)].map(([, name], at) => [name, figureOf(figures[at])]);
  });
  expect(Object.fromEntries(stated)).toEqual(limits);
});
