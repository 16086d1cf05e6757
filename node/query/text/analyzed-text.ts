import { IntList } from '../../index/int-list.ts';
import type { Value } from '../value.ts';
import type { Analyzer } from './analyzer.ts';
import { FieldTokens } from './field-tokens.ts';
import { spells } from './utf8.ts';

/** The tokens of one field of one entry. A scan fills the same one again and again, and so allocates nothing. */
export class AnalyzedText extends FieldTokens {
  /** Token n is `bytes[starts[n], starts[n + 1])`. */
  bytes = Buffer.alloc(256);
  readonly starts = new IntList();
  readonly positions = new IntList();

  constructor(analyzer: Analyzer) {
    super(analyzer);
    this.starts.push(0);
  }

  /** The number of tokens. */
  get length(): number {
    return this.positions.length;
  }

  clear(): void {
    this.beginEntry();
    this.starts.length = 1;
    this.positions.length = 0;
  }

  /** Ignores null. Several values make one text, but no phrase runs from one into the next. */
  add(value: Value): void {
    this.analyze(value);
  }

  /** A term is its UTF-8 bytes, read as Latin-1. */
  has(term: string): boolean {
    const { bytes, length } = this;
    const starts = this.starts.items;
    for (let n = 0; n < length; n++) if (spells(term, bytes, starts[n]!, starts[n + 1]!)) return true;
    return false;
  }

  /** Appends the positions that hold any of the terms, each once. */
  findPositions(terms: readonly string[], into: IntList): void {
    const { bytes, length } = this;
    const starts = this.starts.items;
    const positions = this.positions.items;
    for (let n = 0, last = -1; n < length; n++) {
      for (let i = 0; i < terms.length && positions[n] !== last; i++) {
        if (!spells(terms[i]!, bytes, starts[n]!, starts[n + 1]!)) continue;
        last = positions[n]!;
        into.push(last);
      }
    }
  }

  token(source: Buffer, start: number, end: number, position: number): void {
    let to = this.starts.items[this.length]!;
    if (to + end - start > this.bytes.length) this.bytes = Buffer.concat([this.bytes], 2 * (to + end - start));
    const { bytes } = this;
    for (let from = start; from < end; from++) bytes[to++] = source[from]!;
    this.starts.push(to);
    this.positions.push(position);
    this.position = position;
  }
}
