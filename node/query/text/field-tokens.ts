import { isUtf8 } from 'node:buffer';
import { limits } from '../../../proto/limits.ts';
import { Oversized } from '../scan/cursor.ts';
import { Kind, type Value } from '../value.ts';
import type { Analyzer, TokenSink } from './analyzer.ts';

/** The positions left empty between two values. No phrase reaches across it. */
const GAP = limits.phraseTokens + limits.phraseSlop + 1;

/** Makes one stream of tokens of the values that a field has in one entry. Scans and indexes both read it. */
export abstract class FieldTokens implements TokenSink {
  /** That of the latest token, which `token` has to set. */
  protected position = -GAP;
  readonly #analyzer: Analyzer;
  /** The tokens of an entry take no more room than the largest value, however many an analyzer makes of a byte. */
  readonly #maxBytes: number;
  #bytes = 0;
  #values = 0;

  constructor(analyzer: Analyzer) {
    this.#analyzer = analyzer;
    this.#maxBytes = Math.floor(limits.valueBytes / analyzer.expansion);
  }

  abstract token(bytes: Buffer, start: number, end: number, position: number): void;

  protected beginEntry(): void {
    this.position = -GAP;
    this.#bytes = 0;
    this.#values = 0;
  }

  /** Throws `Oversized` rather than leave some of the text out. */
  protected analyze(value: Value): void {
    if (value.kind !== Kind.bytes || value.implied) return;
    const { bytes, start, end } = value;
    this.#bytes += end - start;
    if (++this.#values > limits.textValues) throw new Oversized(`a text field has over ${limits.textValues} values`);
    if (this.#bytes > this.#maxBytes) {
      throw new Oversized(
        `a field has more than the ${this.#maxBytes} bytes that '${this.#analyzer.name}' can analyse`,
      );
    }
    if (isWellFormed(bytes, start, end)) this.#analyzer.analyze(bytes, start, end, this.position + GAP, this);
    else {
      const mended = Buffer.from(bytes.toString('utf8', start, end));
      this.#analyzer.analyze(mended, 0, mended.length, this.position + GAP, this);
    }
  }
}

function isWellFormed(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if (bytes[at]! >= 0x80) return isUtf8(bytes.subarray(at, end));
  return true;
}
