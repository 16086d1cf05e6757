const BAR_WIDTH = 24;
const ERASE_LINE = '\r\x1b[K';

export interface Terminal {
  readonly isTTY?: boolean;
  readonly columns?: number;
  write(text: string): unknown;
}

/** One line that is drawn over and over. Where the output is not a terminal, it writes nothing. */
export class ProgressBar {
  readonly #terminal: Terminal;
  readonly #describe: (count: number) => string;
  #drawn = false;

  constructor(terminal: Terminal, describe: (count: number) => string) {
    this.#describe = describe;
    this.#terminal = terminal;
  }

  draw(stage: string, fraction: number, count: number): void {
    if (!this.#terminal.isTTY) return;
    const bar = '#'.repeat(Math.round(fraction * BAR_WIDTH)).padEnd(BAR_WIDTH, '-');
    const percent = String(Math.floor(fraction * 100)).padStart(3);
    const line = `${stage.padEnd(8)} [${bar}] ${percent}%  ${this.#describe(count)}`;
    // A line that wrapped could not be erased.
    this.#terminal.write(ERASE_LINE + line.slice(0, (this.#terminal.columns || 80) - 1));
    this.#drawn = true;
  }

  erase(): void {
    if (this.#drawn) this.#terminal.write(ERASE_LINE);
    this.#drawn = false;
  }
}
