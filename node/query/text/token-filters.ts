import { createRequire } from 'node:module';
import type * as porter2 from 'porter2';
import type { GramSettings, TokenFilterSettings } from '../../../proto/analyzer-settings.ts';
import type { TokenSink } from './analyzer.ts';
import { type CharacterMap, characterMaps } from './character-maps.ts';
import { emitGrams, gramExpansion } from './tokenizers.ts';
import { codePointAt, countCharacters, spells, termOf, widthOf } from './utf8.ts';

const ENGLISH_STOP_WORDS =
  'a an and are as at be but by for if in into is it no not of on or such that the their then there these they this to was will with';

/** Enough for any word. A longer token gets room of its own, so that it is not kept. */
const SCRATCH_BYTES = 4096;
/** No character is mapped to more than this many times its bytes. */
const MAPPED_GROWTH = 4;
const REMEMBERED_CHARACTERS = 16_384;
const REMEMBERED_WORDS = 16_384;
const REMEMBERED_WORD_BYTES = 48;

export const NOWHERE: TokenSink = { token() {} };

/** A step of an analyzer. A token that it drops leaves its position empty. */
export abstract class TokenFilter implements TokenSink {
  next = NOWHERE;
  /** As in `Analyzer`. */
  readonly expansion: number;
  readonly weight: number;

  constructor(expansion: number, weight: number) {
    this.expansion = expansion;
    this.weight = weight;
  }

  abstract token(bytes: Buffer, start: number, end: number, position: number): void;
}

export function filterOf(settings: TokenFilterSettings): TokenFilter {
  if (settings === 'stop') return stopFilter(ENGLISH_STOP_WORDS.split(' '));
  if (settings === 'stemmer') return stemFilter();
  if (typeof settings === 'string') return new CharacterFilter(characterMaps[settings]);
  switch (settings.type) {
    case 'stop':
      return stopFilter(settings.words);
    case 'synonyms':
      return synonymFilter(settings.groups);
    case 'length':
      return new LengthFilter(settings.min ?? 0, settings.max ?? Number.POSITIVE_INFINITY);
    default:
      return new GramFilter(settings);
  }
}

export function stemmerVersion(): string {
  return createRequire(import.meta.url)('porter2/package.json').version;
}

export class CharacterFilter extends TokenFilter {
  readonly #map: CharacterMap;
  readonly #ascii: Uint8Array;
  /** What other code points map to, as terms. */
  readonly #remembered = new Map<number, string>();
  readonly #scratch = Buffer.alloc(SCRATCH_BYTES);

  constructor(map: CharacterMap) {
    super(1, 10);
    this.#map = map;
    this.#ascii = Uint8Array.from({ length: 0x80 }, (_, code) => map(String.fromCharCode(code)).charCodeAt(0));
  }

  token(bytes: Buffer, start: number, end: number, position: number): void {
    const mapped = this.#roomFor(end - start);
    this.next.token(mapped, 0, this.#write(bytes, start, end, mapped), position);
  }

  apply(text: string): string {
    const bytes = Buffer.from(text);
    const mapped = this.#roomFor(bytes.length);
    return mapped.toString('utf8', 0, this.#write(bytes, 0, bytes.length, mapped));
  }

  #roomFor(bytes: number): Buffer {
    return MAPPED_GROWTH * bytes <= SCRATCH_BYTES ? this.#scratch : Buffer.allocUnsafe(MAPPED_GROWTH * bytes);
  }

  /** Returns the number of bytes written. */
  #write(bytes: Buffer, start: number, end: number, into: Buffer): number {
    const ascii = this.#ascii;
    let length = 0;
    for (let at = start; at < end; ) {
      const byte = bytes[at]!;
      if (byte < 0x80) into[length++] = ascii[byte]!;
      else length = writeTerm(this.#termFor(codePointAt(bytes, at)), into, length);
      at += widthOf(byte);
    }
    return length;
  }

  #termFor(codePoint: number): string {
    let term = this.#remembered.get(codePoint);
    if (term === undefined) {
      if (this.#remembered.size === REMEMBERED_CHARACTERS) this.#remembered.clear();
      term = termOf(this.#map(String.fromCodePoint(codePoint)));
      this.#remembered.set(codePoint, term);
    }
    return term;
  }
}

/** `replacements` is absent if the word stays as it is. All are terms. */
interface Rewriting {
  readonly word: string;
  readonly replacements: readonly string[] | undefined;
}

/** Replaces each word by any number of others. Most words of a text are common, and those never become strings. */
class WordFilter extends TokenFilter {
  readonly #rewrite: (word: string) => readonly string[] | undefined;
  /** By hash. A word displaces the one in its place, so collisions cost nothing more than a miss. */
  readonly #remembered = new Array<Rewriting | undefined>(REMEMBERED_WORDS).fill(undefined);
  readonly #scratch = Buffer.alloc(SCRATCH_BYTES);

  constructor(expansion: number, rewrite: (word: string) => readonly string[] | undefined) {
    super(expansion, 100);
    this.#rewrite = rewrite;
  }

  token(bytes: Buffer, start: number, end: number, position: number): void {
    const { replacements } = this.#lookUp(bytes, start, end);
    if (replacements === undefined) {
      this.next.token(bytes, start, end, position);
      return;
    }
    for (const term of replacements) {
      const room = term.length <= SCRATCH_BYTES ? this.#scratch : Buffer.allocUnsafe(term.length);
      this.next.token(room, 0, writeTerm(term, room, 0), position);
    }
  }

  #lookUp(bytes: Buffer, start: number, end: number): Rewriting {
    let hash = 0;
    for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at]!, 0x01000193);
    const place = (hash ^ (hash >>> 15)) & (REMEMBERED_WORDS - 1);
    const known = this.#remembered[place];
    if (known !== undefined && spells(known.word, bytes, start, end)) return known;
    const word = bytes.toString('latin1', start, end);
    const rewriting = { word, replacements: this.#rewrite(word) };
    if (word.length <= REMEMBERED_WORD_BYTES) this.#remembered[place] = rewriting;
    return rewriting;
  }
}

function stopFilter(words: readonly string[]): TokenFilter {
  const dropped = new Set(words.map(termOf));
  return new WordFilter(1, (word) => (dropped.has(word) ? [] : undefined));
}

function stemFilter(): TokenFilter {
  const { stem }: typeof porter2 = createRequire(import.meta.url)('porter2');
  return new WordFilter(1, (word) => [
    /[\x80-\xff]/.test(word) ? termOf(stem(Buffer.from(word, 'latin1').toString())) : stem(word),
  ]);
}

function synonymFilter(groups: readonly (readonly string[])[]): TokenFilter {
  const synonyms = new Map<string, readonly string[]>();
  let expansion = 1;
  for (const group of groups) {
    const terms = group.map(termOf);
    const bytes = terms.join('').length;
    for (const term of terms) {
      synonyms.set(term, terms);
      expansion = Math.max(expansion, bytes / term.length);
    }
  }
  return new WordFilter(expansion, (word) => synonyms.get(word));
}

class LengthFilter extends TokenFilter {
  readonly #min: number;
  readonly #max: number;

  constructor(min: number, max: number) {
    super(1, 5);
    this.#min = min;
    this.#max = max;
  }

  token(bytes: Buffer, start: number, end: number, position: number): void {
    const length = countCharacters(bytes, start, end);
    if (length >= this.#min && length <= this.#max) this.next.token(bytes, start, end, position);
  }
}

/** The grams of a word all take its position. */
class GramFilter extends TokenFilter {
  readonly #settings: GramSettings;

  constructor(settings: GramSettings) {
    super(gramExpansion(settings), 10 * gramExpansion(settings));
    this.#settings = settings;
  }

  token(bytes: Buffer, start: number, end: number, position: number): void {
    emitGrams(this.#settings, bytes, start, end, position, 0, this.next);
  }
}

/** Returns where the term ends. */
function writeTerm(term: string, into: Buffer, at: number): number {
  for (let i = 0; i < term.length; i++) into[at + i] = term.charCodeAt(i);
  return at + term.length;
}
