import { createRequire } from 'node:module';
import type * as porter2 from 'porter2';
import type { GramSettings, TokenFilterSettings } from '../../../proto/analyzer-settings.ts';
import type { TokenSink } from './analyzer.ts';
import { type CharacterMap, characterMaps } from './character-maps.ts';
import { emitGrams, gramExpansion } from './tokenizers.ts';
import { codePointAt, countCharacters, spells, termOf, widthOf } from './utf8.ts';

const ENGLISH_STOP_WORDS =
  'a an and are as at be but by for if in into is it no not of on or such that the their then there these they this to was will with';

/** A longer text gets room of its own, so that it is not kept. */
const SCRATCH_BYTES = 32_768;
/** No character is mapped to more than this many times its bytes. */
const MAPPED_GROWTH = 4;
const REMEMBERED_CHARACTERS = 16_384;
const STEM_SLOTS = 65_536;
const STEM_SLOT_BYTES = 32;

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
  if (settings === 'stemmer') return new StemFilter();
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
    const mapped = this.roomFor(end - start);
    this.next.token(mapped, 0, this.write(bytes, start, end, mapped), position);
  }

  apply(text: string): string {
    const bytes = Buffer.from(text);
    const mapped = this.roomFor(bytes.length);
    return mapped.toString('utf8', 0, this.write(bytes, 0, bytes.length, mapped));
  }

  /** Where `write` can put what it makes of so many bytes. */
  roomFor(bytes: number): Buffer {
    return MAPPED_GROWTH * bytes <= SCRATCH_BYTES ? this.#scratch : Buffer.allocUnsafe(MAPPED_GROWTH * bytes);
  }

  /** Returns the number of bytes written. */
  write(bytes: Buffer, start: number, end: number, into: Buffer): number {
    const ascii = this.#ascii;
    let length = 0;
    for (let at = start; at < end; ) {
      const byte = bytes[at]!;
      if (byte < 0x80) {
        into[length++] = ascii[byte]!;
        at++;
        continue;
      }
      const term = this.#termFor(codePointAt(bytes, at));
      for (let i = 0; i < term.length; i++) into[length++] = term.charCodeAt(i);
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

/** Replaces each of some words by any number of others, and lets the rest pass. */
class ListFilter extends TokenFilter {
  /** By hash, so that looking a token up makes no string of it. */
  readonly #listed = new Map<number, { term: string; replacements: readonly Buffer[] }[]>();

  constructor(list: ReadonlyMap<string, readonly Buffer[]>) {
    let expansion = 1;
    for (const [word, replacements] of list) {
      const bytes = replacements.reduce((sum, { length }) => sum + length, 0);
      expansion = Math.max(expansion, bytes / Buffer.byteLength(word));
    }
    super(expansion, 20 * expansion);
    for (const [word, replacements] of list) {
      const bytes = Buffer.from(word);
      const hash = hashOf(bytes, 0, bytes.length);
      this.#listed.set(hash, [...(this.#listed.get(hash) ?? []), { term: termOf(word), replacements }]);
    }
  }

  token(bytes: Buffer, start: number, end: number, position: number): void {
    const candidates = this.#listed.get(hashOf(bytes, start, end));
    if (candidates !== undefined) {
      for (const { term, replacements } of candidates) {
        if (!spells(term, bytes, start, end)) continue;
        for (const replacement of replacements) this.next.token(replacement, 0, replacement.length, position);
        return;
      }
    }
    this.next.token(bytes, start, end, position);
  }
}

function stopFilter(words: readonly string[]): TokenFilter {
  return new ListFilter(new Map(words.map((word) => [word, []])));
}

function synonymFilter(groups: readonly (readonly string[])[]): TokenFilter {
  const list = groups.flatMap((group) => {
    const replacements = group.map((word) => Buffer.from(word));
    return group.map((word) => [word, replacements] as const);
  });
  return new ListFilter(new Map(list));
}

/** The stemmer works on strings. Most words of a text are common ones, so remembering stems spares most of that. */
class StemFilter extends TokenFilter {
  readonly #stem = (createRequire(import.meta.url)('porter2') as typeof porter2).stem;
  /**
   * Slots chosen by hash, each a word and then its stem, both behind a byte of length. A word displaces the one in
   * its slot, so a collision costs no more than a miss.
   */
  readonly #slots = Buffer.alloc(STEM_SLOTS * STEM_SLOT_BYTES);

  constructor() {
    super(1, 200);
  }

  token(bytes: Buffer, start: number, end: number, position: number): void {
    const slots = this.#slots;
    const length = end - start;
    // No stem is longer than its word.
    if (2 * (1 + length) > STEM_SLOT_BYTES) {
      const stem = Buffer.from(this.#stem(bytes.toString('utf8', start, end)));
      this.next.token(stem, 0, stem.length, position);
      return;
    }
    const word = STEM_SLOT_BYTES * (hashOf(bytes, start, end) % STEM_SLOTS) + 1;
    const stem = word + length + 1;
    let known = slots[word - 1] === length;
    for (let i = 0; known && i < length; i++) known = slots[word + i] === bytes[start + i];
    if (!known) {
      slots[word - 1] = length;
      for (let i = 0; i < length; i++) slots[word + i] = bytes[start + i]!;
      slots[stem - 1] = slots.write(this.#stem(bytes.toString('utf8', start, end)), stem, length);
    }
    this.next.token(slots, stem, stem + slots[stem - 1]!, position);
  }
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

/** Small enough for V8 to keep unboxed. */
function hashOf(bytes: Buffer, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at]!, 0x01000193);
  return (hash ^ (hash >>> 15)) & 0x3fffffff;
}
