import type { SeededRandom } from '../world/random.ts';
import { drawPoint, drawSingle, drawWord, type Entry } from './data.ts';
import { escaped, valuesOf } from './naive-conditions.ts';
import { analysisOf, normalize, placesOf } from './naive-text.ts';
import type { Condition, End, FieldTerm, Point, Search, Term } from './query.ts';
import { literalOf, STRING } from './scalars.ts';
import { SERIAL } from './schema.ts';

const METRES_PER = { m: 1, km: 1000, mi: 1609.344, yd: 0.9144, nm: 1852 };
const ALWAYS: Condition = { kind: 'and', parts: [], text: '' };

export const isPoint = ({ field }: FieldTerm) => field.holds === 'point' || field.holds === 'pair';
export const isSingle = ({ fullPath }: FieldTerm) =>
  fullPath.every(({ label }) => !['repeated', 'map'].includes(label));
export const isSearchable = ({ field }: FieldTerm) => ['Text', 'Keyword'].includes(field.annotation?.kind);

const not = (part: Condition, text: string): Condition => ({ kind: 'not', parts: [part], text });

/** Draws the conditions of one query, and gathers their parameters. */
export class Conditions {
  readonly params: Record<string, unknown> = {};
  /** How many more full-text searches it may draw. */
  searches = Infinity;
  readonly #entries: readonly Entry[];
  readonly #random: SeededRandom;

  /** Operands are often taken from the entries, so that rare values are asked for too. */
  constructor(entries: readonly Entry[], random: SeededRandom) {
    this.#entries = entries;
    this.#random = random;
  }

  tree(depth: number, leaf: () => Condition): Condition {
    const random = this.#random;
    if (depth === 0) return leaf();
    if (random.chance(0.2)) {
      const part = this.tree(depth - 1, leaf);
      return not(part, `${random.pick(['NOT ', '!'])}(${part.text})`);
    }
    const parts = Array.from({ length: random.pick([2, 2, 3]) }, () => this.tree(random.int(0, depth - 1), leaf));
    return this.junction(random.pick(['and', 'or']), parts);
  }

  junction(kind: 'and' | 'or', parts: Condition[]): Condition {
    const word = this.#random.pick(kind === 'and' ? ['AND', '&&'] : ['OR', '||']);
    return { kind, parts, text: parts.map(({ text }) => `(${text})`).join(` ${word} `) };
  }

  /** Any predicate that suits the field. */
  predicate(term: FieldTerm): Condition {
    const random = this.#random;
    const { holds, scalar } = term.field;
    if (holds === 'message' || random.chance(0.08)) {
      return this.#maybeNegated({ kind: 'null', term }, (word) => `${term.text} IS ${word}NULL`);
    }
    if (isPoint(term)) return this.spatial(term);
    if (isSearchable(term) && this.searches > 1 && random.chance(holds === 'prose' ? 0.8 : 0.3))
      return this.search(term);
    if (scalar === STRING && random.chance(0.35)) return this.#like(term);
    if (scalar !== STRING && random.chance(0.08)) {
      const { text, ...ends } = this.#span(() => this.valueOf(term));
      return { kind: 'range', term, ...ends, text: `${term.text} : ${text}` };
    }
    return this.comparison(term, () => this.valueOf(term));
  }

  comparison(term: Term, draw: () => unknown): Condition {
    const random = this.#random;
    const form = random.pick(['=', '=', '!=', 'IN', 'BETWEEN', '<', '<=', '>', '>=']);
    if (form === 'IN') {
      const values = Array.from({ length: random.pick([0, 1, 3, 12]) }, draw);
      const asList = values.length === 0 || random.chance(0.3);
      const list = asList ? this.parameter(values) : values.map((value) => this.operand(value)).join(', ');
      return this.#maybeNegated({ kind: 'in', term, values }, (word) => `${term.text} ${word}IN (${list})`);
    }
    if (form === 'BETWEEN') {
      const [low, high] = [draw(), draw()].map((value) => ({ value, inclusive: true }));
      const ends = `${this.operand(low.value)} AND ${this.operand(high.value)}`;
      return this.#maybeNegated({ kind: 'range', term, low, high }, (word) => `${term.text} ${word}BETWEEN ${ends}`);
    }
    const value = draw();
    const text = `${term.text} ${form} ${this.operand(value)}`;
    const equality: Condition = { kind: 'in', term, values: [value], text };
    if (form === '=' || form === '!=') return form === '=' ? equality : not(equality, text);
    return { kind: 'range', term, [form[0] === '>' ? 'low' : 'high']: { value, inclusive: form[1] === '=' }, text };
  }

  search(term: FieldTerm): Condition {
    const random = this.#random;
    const [a, b] = [this.#searchClause(term), this.#searchClause(term)];
    const grouped = random.chance(0.3);
    this.searches -= grouped ? 2 : 1;
    if (!grouped) return { ...a, text: `${term.text} : ${a.text}` };
    const [kind, parts, text] = random.pick([
      ['or', [a, b], `${a.text} ${b.text}`],
      ['and', [a, b], `+${a.text} +${b.text}`],
      ['and', [a, not(b, '')], `+${a.text} -${b.text}`],
      ['and', [a, { kind: 'or', parts: [b, ALWAYS] }], `+${a.text} ${b.text}`],
    ]);
    return { kind, parts, text: `${term.text} : (${text})` };
  }

  spatial(term: FieldTerm): Condition {
    const random = this.#random;
    if (isSingle(term) && random.chance(0.15)) {
      const distance = this.distance(term);
      return this.comparison(distance, () => random.between(0, 600_000) / distance.metres);
    }
    const { shape, text } = random.pick([() => this.#circle(), () => this.#box(), () => this.#polygon()])();
    return this.#maybeNegated({ kind: 'within', term, shape }, (word) => `${term.text} ${word}WITHIN ${text}`);
  }

  distance(point: FieldTerm): Term {
    const [unit, metres] = this.#random.pick(Object.entries(METRES_PER));
    const from = this.#offGrid();
    const text = `distance(${point.text}, ${this.#numbers(from.latitude, from.longitude)}, ${unit})`;
    return { kind: 'distance', point, from, metres, text };
  }

  valueOf({ field, fullPath }: FieldTerm): unknown {
    const random = this.#random;
    const entry = this.#entries.length > 0 && random.chance(0.7) ? random.pick(this.#entries) : undefined;
    const found = entry && random.pick(valuesOf(entry.object, fullPath)).value;
    return found ?? (field === SERIAL ? random.int(0, 1000) : drawSingle(field, random));
  }

  operand(value: unknown): string {
    return this.#random.chance(0.3) ? this.parameter(value) : literalOf(value);
  }

  parameter(value: unknown): string {
    const name = `p${Object.keys(this.params).length}`;
    this.params[name] = value;
    return `:${name}`;
  }

  #maybeNegated(condition, textWith: (word: string) => string): Condition {
    return this.#random.chance(0.3) ? not(condition, textWith('NOT ')) : { ...condition, text: textWith('') };
  }

  #like(term: FieldTerm): Condition {
    const random = this.#random;
    const pieces = this.#blurred(this.valueOf(term));
    const mark = random.pick(['\\', '!']);
    const written = pieces.map((it) =>
      typeof it === 'string' ? it.replace(/[%_\\]/, `${mark}$&`) : it.any ? '%' : '_',
    );
    const pattern = `${this.operand(written.join(''))}${mark === '!' ? " ESCAPE '!'" : ''}`;
    return this.#maybeNegated({ kind: 'like', term, pieces }, (word) => `${term.text} ${word}LIKE ${pattern}`);
  }

  /** The beginning of the text, character by character, with wildcards in place of some. */
  #blurred(text: string): (string | { any: boolean })[] {
    const random = this.#random;
    const letters = [...text];
    const kept = letters.slice(0, random.int(1, 6));
    const pieces = kept.map((letter) => (random.chance(0.2) ? { any: random.chance(0.5) } : letter));
    return kept.length < letters.length || random.chance(0.3) ? [...pieces, { any: true }] : pieces;
  }

  #span(draw: () => unknown): { low?: End; high?: End; text: string } {
    const random = this.#random;
    const open = random.pick([0, 1, 2, 2]);
    const [low, high] = [0, 1].map((side) =>
      side === open ? undefined : { value: draw(), inclusive: random.chance(0.5) },
    );
    const [from, to] = [low, high].map((end) => (end ? this.operand(end.value) : '*'));
    return { low, high, text: `${low?.inclusive ? '[' : '{'}${from} TO ${to}${high?.inclusive ? ']' : '}'}` };
  }

  #searchClause(term: FieldTerm): Condition {
    const boost = this.#random.pick([1, 1, 1, 3, 0.5]);
    const { text, ...search } = this.#searchIn(term);
    return { kind: 'search', term, search, boost, text: boost === 1 ? text : `${text}^${boost}` };
  }

  #searchIn(term: FieldTerm): Search & { text: string } {
    const random = this.#random;
    const { field } = term;
    const { searchAnalyzer } = analysisOf(field);
    const word = () =>
      field.holds === 'prose'
        ? drawWord(random)
        : this.valueOf(term)
            .replace(/[\\\0]/g, '')
            .slice(0, 9);
    // On a keyword without a normalizer, words and ranges are comparisons and not searches.
    const isVerbatim = field.annotation.kind === 'Keyword' && !field.annotation.normalizer;
    const form = random.pick(isVerbatim ? [0, 1] : [0, 1, 2, 3, 4, 4, 4, 4, 5, 6]);
    if (form === 0) {
      const pieces = [...this.#blurred(word()), { any: true }];
      const source = pieces.map((it) =>
        typeof it === 'string' ? escaped(normalize(searchAnalyzer, it)) : it.any ? '.*' : '.',
      );
      const written = pieces.map((it) => (typeof it === 'string' ? it : it.any ? '*' : '?'));
      return { kind: 'pattern', pattern: new RegExp(`^${source.join('')}$`, 'su'), text: literalOf(written.join('')) };
    }
    if (form === 1) {
      const source = random.pick(['[bf]ox', 'd(og|en)s?', '.*i.*', 'r[a-z]{3,5}', '[^a-f].+', 'ant.*', 'caf.']);
      return { kind: 'pattern', pattern: new RegExp(`^(?:${source})$`, 'su'), text: `/${source}/` };
    }
    if (form === 2) return { kind: 'span', ...this.#span(word) };
    const words = form < 5 ? word() : `${word()} ${word()}`;
    const places = placesOf(field, words);
    const tokens = new Set(places.flatMap((place) => place.words));
    // The naive evaluator knows `~` only after one token, or after two different ones.
    const plain = places.length === tokens.size && [1, 2].includes(tokens.size);
    const distance = plain && (form === 3 || form === 6) ? random.int(1, 2 * tokens.size) : 0;
    const kind = distance > 0 && tokens.size === 1 ? 'fuzzy' : 'phrase';
    return { kind, words, distance, text: `${literalOf(words)}${distance > 0 ? `~${distance}` : ''}` };
  }

  /** No two points of the data are equally far from it, except at a pole and on the antimeridian. */
  #offGrid(): Point {
    const { latitude, longitude } = drawPoint(this.#random);
    const inward = (degrees: number) => degrees - ((degrees > 0 ? 1 : -1) * (2 * this.#random.int(0, 500) + 1)) / 1024;
    return { latitude: inward(latitude), longitude: inward(longitude) };
  }

  #circle() {
    const [unit, metres] = this.#random.pick(Object.entries(METRES_PER));
    const centre = this.#offGrid();
    const radius = this.#random.between(0, this.#random.pick([100_000, 400_000, 21_000_000])) / metres;
    const text = `circle(${this.#numbers(centre.latitude, centre.longitude, radius)} ${unit})`;
    return { shape: { kind: 'circle', centre, metres: radius * metres }, text };
  }

  #box() {
    const [a, b] = [drawPoint(this.#random), drawPoint(this.#random)];
    const [top, bottom] = [Math.max(a.latitude, b.latitude), Math.min(a.latitude, b.latitude)];
    const [left, right] = [a.longitude, b.longitude];
    return {
      shape: { kind: 'box', top, left, bottom, right },
      text: `box(${this.#numbers(top, left, bottom, right)})`,
    };
  }

  #polygon() {
    const random = this.#random;
    const centre = drawPoint(random);
    const vertices = Array.from({ length: random.int(3, 7) }, () => ({
      latitude: Math.max(-86, Math.min(centre.latitude, 86)) + random.between(-3.9, 3.9),
      longitude: centre.longitude + random.between(-4, 4),
    }));
    const wrapped = (longitude: number) => longitude - 360 * Math.round(longitude / 360);
    const written = vertices.map(({ latitude, longitude }) => `(${this.#numbers(latitude, wrapped(longitude))})`);
    return { shape: { kind: 'polygon', vertices }, text: `polygon(${written.join(', ')})` };
  }

  #numbers(...numbers: number[]): string {
    return numbers.map((number) => this.operand(number)).join(', ');
  }
}
