import { printable } from './terminal.ts';

export interface Cell {
  readonly text: string;
  /** Numbers line up on the right. */
  readonly numeric: boolean;
}

/** The terminal columns after which a cell is cut short. */
const CELL_WIDTH = 60;
const ZERO_WIDTH = /[\p{Mn}\p{Me}\p{Cf}]/u;
const DOUBLE_WIDTH = /[\p{Emoji_Presentation}\p{Ideographic}\u3000-\u30ff\uac00-\ud7a3\uff01-\uff60]/u;

interface Fitted {
  readonly text: string;
  readonly width: number;
  readonly cut: boolean;
}

/** Lays rows out under a heading. `cut` tells whether any cell was too long to show whole. */
export function formatTable(
  columns: readonly string[],
  rows: readonly (readonly Cell[])[],
): { text: string; cut: boolean } {
  const heading = columns.map(fitted);
  const body = rows.map((row) => row.map(({ text }) => fitted(text)));
  const widths = heading.map(({ width }, at) => body.reduce((widest, row) => Math.max(widest, row[at]!.width), width));
  const numeric = columns.map((_, at) => rows.some((row) => row[at]!.numeric));
  const line = (cells: readonly Fitted[]): string =>
    cells
      .map(({ text, width }, at) => {
        const padding = ' '.repeat(widths[at]! - width);
        return numeric[at] ? padding + text : text + padding;
      })
      .join('  ')
      .trimEnd();
  return {
    text: [line(heading), widths.map((width) => '-'.repeat(width)).join('  '), ...body.map(line)].join('\n'),
    cut: body.some((row) => row.some(({ cut }) => cut)),
  };
}

function fitted(whole: string): Fitted {
  // A value may be megabytes long, and even one made of combining marks has to end somewhere.
  const start = whole.slice(0, 8 * CELL_WIDTH);
  let text = '';
  let width = 0;
  for (const char of printable(start)) {
    const charWidth = char <= '~' ? 1 : ZERO_WIDTH.test(char) ? 0 : DOUBLE_WIDTH.test(char) ? 2 : 1;
    if (width + charWidth > CELL_WIDTH) return { text: `${text}…`, width: width + 1, cut: true };
    text += char;
    width += charWidth;
  }
  return start === whole ? { text, width, cut: false } : { text: `${text}…`, width: width + 1, cut: true };
}
