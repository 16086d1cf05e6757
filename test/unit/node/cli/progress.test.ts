import { expect, test } from 'vitest';
import { ProgressBar } from '../../../../node/cli/progress.ts';
import { counted } from '../../../../node/cli/terminal.ts';

function drawnOn(terminal: { isTTY?: boolean; columns?: number }) {
  const writes: string[] = [];
  const bar = new ProgressBar({ ...terminal, write: (text) => writes.push(text) }, (rows) => counted(rows, 'row'));
  bar.draw('Writing', 0.5, 1000);
  bar.erase();
  return writes;
}

test('the bar is drawn on a terminal and leaves no trace', () => {
  expect(drawnOn({ isTTY: true })).toEqual([expect.stringMatching(/#{12}-{12}\] {2}50% {2}1,000 rows$/), '\r\x1b[K']);
});

test('the bar does not wrap on a narrow terminal', () => {
  expect(drawnOn({ isTTY: true, columns: 12 })[0]).toBe('\r\x1b[KWriting  [#');
});

test('nothing is drawn into a log', () => {
  expect(drawnOn({})).toEqual([]);
});
