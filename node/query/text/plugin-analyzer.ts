import { createHash } from 'node:crypto';
import { causeOf, InvalidQueryError, PluginError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { isList } from '../../../proto/options.ts';
import type { TextAnalyzer } from '../../plugins/plugin-api.ts';
import { Oversized, Unanalyzable } from '../scan/cursor.ts';
import type { Analyzer, TokenSink } from './analyzer.ts';

/** What even the shortest text may grow to. */
const SLACK_BYTES = 64;

/** A plug-in's analyzer, held to the promises that the built-in ones keep by construction. */
export class PluginAnalyzer implements Analyzer {
  readonly name: string;
  readonly signature: string;
  readonly normalizes = false;
  readonly expansion = limits.pluginAnalyzerExpansion;
  /** A guess, for code that makes a string of each token. */
  readonly weight = 100;
  readonly #code: TextAnalyzer;

  constructor(name: string, code: TextAnalyzer) {
    this.name = name;
    this.#code = code;
    // The source catches most edits whose version was forgotten. Line ends differ between checkouts of the same file.
    const source = `${code.tokenize} ${code.normalize}`.replaceAll('\r', '');
    const digest = createHash('sha256').update(JSON.stringify([code.version, source]));
    this.signature = `${name}@${String(code.version).slice(0, 64)}/${digest.digest('hex').slice(0, 16)}`;
  }

  normalize(text: string): string {
    try {
      const normal: unknown = this.#code.normalize ? this.#code.normalize(text) : text;
      if (typeof normal === 'string') return normal;
      throw misfit("'normalize' must return a string", normal);
    } catch (cause) {
      throw new PluginError(`The analyzer '${this.name}' failed: ${causeOf(cause)}`, { cause });
    }
  }

  analyze(bytes: Buffer, start: number, end: number, position: number, sink: TokenSink): void {
    const room = this.expansion * (end - start) + SLACK_BYTES;
    for (const [token, offset] of this.#tokensOf(bytes.toString('utf8', start, end), room)) {
      sink.token(token, 0, token.length, position + offset);
    }
  }

  /** All at once, so that the sink's errors are not taken for the plug-in's. */
  #tokensOf(text: string, bytes: number): [token: Buffer, offset: number][] {
    const tokens: [Buffer, number][] = [];
    let room = bytes;
    let offset = 0;
    const take = (size: number): void => {
      room -= Math.max(size, 1);
      if (room < 0)
        throw new Oversized(`'${this.name}' makes over ${this.expansion} times as much of a text as it has`);
    };
    try {
      const items: unknown = this.#code.tokenize(text);
      if (!isList(items)) throw misfit("'tokenize' must return a list of strings", items);
      for (const item of items) {
        const alternatives: unknown[] = Array.isArray(item) ? item : [item];
        if (alternatives.length === 0) take(0);
        for (const token of alternatives) {
          if (typeof token !== 'string') throw new TypeError(`a token must be a string, not ${typeof token}`);
          take(Buffer.byteLength(token));
          if (token !== '') tokens.push([Buffer.from(token), offset]);
        }
        // `split` leaves these at the ends of a text.
        if (item !== '') offset++;
      }
    } catch (error) {
      if (error instanceof Oversized) throw error;
      throw new Unanalyzable(`the analyzer '${this.name}' failed: ${causeOf(error)}`);
    }
    return tokens;
  }
}

/** Members that cut text up in different ways would give parts of different answers. */
export function checkAnalysis(own: string | undefined, wanted: string): void {
  if ((own ?? '') === wanted) return;
  throw new InvalidQueryError(
    `The members' plug-ins differ: one has the analyzer ${own}, and another ${wanted}. Give every node the same.`,
  );
}

function misfit(rule: string, result: unknown): TypeError {
  if (!(result instanceof Promise)) return new TypeError(rule);
  result.catch(() => {});
  return new TypeError(`${rule}, and cannot be asynchronous`);
}
