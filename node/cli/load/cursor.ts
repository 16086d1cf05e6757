import { limits } from '../../../proto/limits.ts';
import { Flaw } from './rows.ts';

/** Reads text that arrives in chunks as if it were one string, and counts lines however they end. */
export class Cursor {
  readonly #chunks: Iterator<string, string | undefined>;
  #chunk = '';
  #at = 0;
  #line = 1;
  #rowLine = 1;
  /** Counted from the start of the chunk, so negative once the row has crossed into another. */
  #rowStart = 0;

  /** If the chunks end by returning a string, it is reported as a flaw at that place. */
  constructor(chunks: Iterator<string, string | undefined>) {
    this.#chunks = chunks;
  }

  get line(): number {
    return this.#line;
  }

  /** Starts counting towards the limit on a row's length. */
  startRow(): void {
    this.#rowLine = this.#line;
    this.#rowStart = this.#at;
  }

  /** The next character, or '' at the end. */
  peek(): string {
    return this.#at < this.#chunk.length || this.#refill() ? this.#chunk[this.#at]! : '';
  }

  /** Consumes the next character, or a CRLF pair. */
  next(): string {
    const character = this.peek();
    if (character !== '') this.#at++;
    if (character !== '\n' && character !== '\r') return character;
    this.#line++;
    if (character === '\n' || this.peek() !== '\n') return character;
    this.#at++;
    return '\r\n';
  }

  /** Consumes the character if it is next. */
  accept(character: string): boolean {
    if (this.peek() !== character) return false;
    this.next();
    return true;
  }

  /** Consumes a run. The pattern is a sticky `[…]*` that matches no line break. */
  take(run: RegExp): string {
    let text = '';
    do {
      run.lastIndex = this.#at;
      run.test(this.#chunk);
      text += this.#chunk.slice(this.#at, run.lastIndex);
      this.#at = run.lastIndex;
    } while (this.#at === this.#chunk.length && this.#refill());
    return text;
  }

  /** Consumes the rest of the line and its end, and returns the former. */
  takeLine(): string {
    const text = this.take(/[^\r\n]*/y);
    this.next();
    return text;
  }

  #refill(): boolean {
    while (this.#at === this.#chunk.length) {
      if (this.#at - this.#rowStart > limits.loadRowLength) {
        const limit = limits.loadRowLength.toLocaleString('en-US');
        throw new Flaw(this.#rowLine, `This row is longer than ${limit} characters. Look for an unclosed quote.`);
      }
      const { done, value } = this.#chunks.next();
      if (done && value !== undefined) throw new Flaw(this.#line, value);
      if (done) return false;
      this.#rowStart -= this.#at;
      this.#chunk = value;
      this.#at = 0;
    }
    return true;
  }
}
