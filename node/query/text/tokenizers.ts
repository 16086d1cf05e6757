import type { GramSettings, TokenizerSettings } from '../../../proto/analyzer-settings.ts';
import { limits } from '../../../proto/limits.ts';
import type { Analyzer, TokenSink } from './analyzer.ts';
import { patternTokenizer } from './pattern-tokenizer.ts';
import { codePointAt, widthOf } from './utf8.ts';
import { START, STUCK, type WordGrammar, wordGrammars } from './word-grammars.ts';

export interface Tokenizer extends Pick<Analyzer, 'expansion' | 'weight'> {
  readonly tokenize: Analyzer['analyze'];
}

export function tokenizerOf(settings: TokenizerSettings): Tokenizer {
  if (settings === 'keyword') return wholeText;
  if (typeof settings === 'string') return new WordTokenizer(wordGrammars[settings]());
  return settings.type === 'pattern' ? patternTokenizer(settings.pattern) : gramTokenizer(settings);
}

const wholeText: Tokenizer = {
  expansion: 1,
  weight: 1,
  tokenize: (bytes, start, end, position, sink) => sink.token(bytes, start, end, position),
};

/** Takes the longest token that its grammar allows, again and again. ASCII costs two look-ups a byte. */
class WordTokenizer implements Tokenizer {
  readonly expansion = 1;
  readonly weight = 10;
  readonly #grammar: WordGrammar;

  constructor(grammar: WordGrammar) {
    this.#grammar = grammar;
  }

  tokenize(bytes: Buffer, start: number, end: number, position: number, sink: TokenSink): void {
    const grammar = this.#grammar;
    const { next, firstFinal, asciiClasses } = grammar;
    const { wordLength } = limits;
    for (let from = start; from < end; ) {
      let tokenEnd = from;
      let at = from;
      for (let state = START, room = wordLength; at < end && room > 0; room--) {
        const byte = bytes[at]!;
        state = next[state + (byte < 0x80 ? asciiClasses[byte]! : grammar.classOf(codePointAt(bytes, at)))]!;
        if (state === STUCK) break;
        at += widthOf(byte);
        if (state >= firstFinal) tokenEnd = at;
      }
      if (tokenEnd > from) {
        sink.token(bytes, from, tokenEnd, position++);
        from = tokenEnd;
      } else from = at > from ? at : from + widthOf(bytes[from]!);
    }
  }
}

function gramTokenizer(settings: GramSettings): Tokenizer {
  const expansion = gramExpansion(settings);
  return {
    expansion,
    weight: 10 * expansion,
    tokenize: (bytes, start, end, position, sink) => emitGrams(settings, bytes, start, end, position, 1, sink),
  };
}

export function gramExpansion({ type, min, max }: GramSettings): number {
  const allSizes = ((min + max) * (max - min + 1)) / 2;
  return type === 'ngram' ? allSizes : allSizes / max;
}

/** Emits grams by where they start and then by length, each `stride` positions after the last. */
export function emitGrams(
  { type, min, max }: GramSettings,
  bytes: Buffer,
  start: number,
  end: number,
  position: number,
  stride: number,
  sink: TokenSink,
): void {
  const lastStart = type === 'ngram' ? end - 1 : start;
  for (let from = start; from <= lastStart; from += widthOf(bytes[from]!)) {
    for (let size = 1, to = from; size <= max && to < end; size++) {
      to += widthOf(bytes[to]!);
      if (size < min) continue;
      sink.token(bytes, from, to, position);
      position += stride;
    }
  }
}
