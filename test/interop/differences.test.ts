import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DIFFERENCES } from './differences.ts';
import { asCase, titleOf } from './subject.ts';
import { SUBJECTS } from './subjects/index.ts';

test('the manual lists just the declared differences', () => {
  const page = readFileSync(new URL('../../docs/compatibility.md', import.meta.url), 'utf8');
  const listed = Array.from(page.matchAll(/^\| \*\*(.+?)\*\*/gm), ([, reason]) => reason);
  expect(listed.sort()).toEqual(Object.keys(DIFFERENCES).sort());
});

test('each declared difference names exactly one case', () => {
  const titles = SUBJECTS.flatMap(({ cases }) => cases.map(asCase).map(titleOf));
  for (const end of Object.values(DIFFERENCES).flatMap(Object.values).flat()) {
    const named = titles.filter((title) => title.endsWith(end));
    expect(named, `${end} names ${named.join(' and ')}`).toHaveLength(1);
  }
});
