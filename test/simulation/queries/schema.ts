import type { SeededRandom } from '../world/random.ts';
import { BYTES, COLOURS, ENUM, INT32, SCALARS, type Scalar, STRING, textOf } from './scalars.ts';

export const PACKAGE = 'model';

/** Beside the built-in ones. */
export const ANALYZERS = {
  folding: { tokenizer: 'keyword', filters: ['lowercase', 'asciiFolding'] },
  folded: { tokenizer: 'letter', filters: ['lowercase', 'asciiFolding'] },
  prefixes: { tokenizer: 'letter', filters: ['lowercase', 'asciiFolding', { type: 'edge-ngram', min: 2, max: 4 }] },
  synonyms: { tokenizer: 'standard', filters: ['lowercase', { type: 'synonyms', groups: [['fox', 'vixen']] }] },
} as const;

const SIMILARITIES = ['L2', 'COSINE', 'INNER_PRODUCT', 'MAX_INNER_PRODUCT'] as const;

export type Annotation =
  | { kind: 'Basic' | 'Keyword' | 'Decimal'; normalizer?: string; indexNullAs?: unknown; decimalScale?: number }
  | { kind: 'Text'; analyzer: string; searchAnalyzer: string; norms: boolean }
  | { kind: 'Vector'; dimension: number; similarity: (typeof SIMILARITIES)[number]; beamWidth: number }
  | { kind: 'Embedded'; structure: 'NESTED' | 'FLATTENED'; includeDepth: number }
  | { kind: 'GeoField' };

export interface Field {
  readonly name: string;
  /** A `pair` is a point made of two fields, and a `point` a LatLng. */
  readonly holds: 'scalar' | 'prose' | 'message' | 'point' | 'pair' | 'vector';
  /** `implicit` is proto3's lack of one. */
  readonly label: 'optional' | 'implicit' | 'required' | 'repeated' | 'map';
  readonly scalar?: Scalar;
  readonly message?: Message;
  readonly spread?: number;
  readonly dimension?: number;
  readonly default?: unknown;
  /** The share of messages that lack it. */
  readonly absence: number;
  annotation?: Annotation;
}

export interface Message {
  readonly name: string;
  readonly fields: readonly Field[];
  readonly typeId?: number;
  /** As a field, since a query reaches it like one. */
  readonly key?: Field;
}

/** A number that no other value has, by which a row tells what version of its entry it was made from. */
export const SERIAL: Field = { name: 'serial', holds: 'scalar', label: 'optional', scalar: INT32, absence: 0 };

/** Two types of entry with nested messages and a type of key, all drawn at random. */
export class Schema {
  readonly entities: readonly Message[];
  readonly #messages: readonly Message[];
  readonly #proto3: boolean;
  readonly #random: SeededRandom;

  constructor(random: SeededRandom) {
    this.#random = random;
    this.#proto3 = random.chance(0.5);
    const typeId = (id: number) => (random.chance(0.4) ? id : undefined);
    const bit = { name: 'Bit', fields: this.#scalars(2) };
    const part = {
      name: 'Part',
      fields: [...this.#scalars(3), this.#prose('note'), this.#point('spot'), this.#holder('bits', 'repeated', bit)],
    };
    // A key loses its proto3 zeros, which would only blur what the generator wrote.
    const keyFields = this.#scalars(2).map((field) => ({ ...field, label: 'optional' as const }));
    const key = { name: 'Key', fields: [SERIAL, ...keyFields], typeId: typeId(70_000) };
    this.entities = [8, 3].map((scalars, index) => ({
      name: ['Item', 'Other'][index],
      typeId: typeId(70_001 + index),
      key: random.chance(0.5) ? this.#holder('key', 'optional', key) : undefined,
      fields: [
        SERIAL,
        ...this.#scalars(scalars),
        ...['title', 'body'].map((name) => this.#prose(name)),
        this.#point('place'),
        this.#vector(),
        this.#holder('main', 'optional', part),
        this.#holder('parts', 'repeated', part),
        this.#map(),
      ],
    }));
    this.#messages = [bit, part, key, ...this.entities];
    this.annotate(1);
  }

  /** Draws new annotations for a share of the fields, which changes what queries mean. */
  annotate(share: number): void {
    for (const field of this.#messages.flatMap(({ fields }) => fields)) {
      if (field !== SERIAL && this.#random.chance(share)) field.annotation = drawAnnotation(field, this.#random);
    }
  }

  /** Each call leaves other fields out of the index, which changes no answer. */
  text(random: SeededRandom): string {
    const colours = Object.entries(COLOURS).map(([name, number]) => `${name} = ${number};`);
    return [
      `syntax = "${this.#proto3 ? 'proto3' : 'proto2'}";`,
      `package ${PACKAGE};`,
      'import "common-java-types.proto";',
      'import "latlng.proto";',
      `enum Colour { ${colours.join(' ')} }`,
      ...this.#messages.flatMap((message) => messageLines(message, this.entities.includes(message), random)),
    ].join('\n');
  }

  #scalars(count: number): Field[] {
    const random = this.#random;
    return Array.from({ length: count }, (_, index) => {
      const scalar = random.chance(0.2) ? STRING : random.pick(SCALARS);
      const plain = scalar.zero !== undefined;
      const special = this.#proto3 ? (plain ? 'implicit' : 'optional') : 'required';
      const label = random.pick(['optional', 'optional', 'optional', special, special, 'repeated'] as const);
      const hasDefault = !this.#proto3 && plain && label === 'optional' && scalar !== BYTES && random.chance(0.4);
      return {
        ...{ name: `f${index}`, holds: 'scalar', label, scalar, spread: random.pick([2, 8, 40, 3000]) },
        default: hasDefault ? scalar.nth(random.int(0, 3)) : undefined,
        absence: label === 'required' ? 0 : random.pick([0, 0.1, 0.3, 0.9]),
      };
    });
  }

  #prose(name: string): Field {
    const label = this.#random.pick(['optional', this.#proto3 ? 'implicit' : 'optional', 'repeated'] as const);
    return { name, holds: 'prose', label, scalar: STRING, absence: 0.1 };
  }

  #point(name: string): Field {
    return { name, holds: this.#random.pick(['point', 'pair']), label: 'optional', absence: 0.15 };
  }

  #vector(): Field {
    const [scalar, label] = this.#random.chance(0.3) ? [BYTES, 'optional' as const] : [undefined, 'repeated' as const];
    return { name: 'vector', holds: 'vector', label, scalar, dimension: this.#random.int(2, 5), absence: 0.05 };
  }

  #map(): Field {
    const [key, value] = [this.#random.pick([STRING, INT32]), this.#random.pick([STRING, INT32, ENUM])];
    const fields = Object.entries({ key, value }).map(([name, scalar]) => ({ ...SERIAL, name, scalar, spread: 6 }));
    return this.#holder('labels', 'map', { name: `map<${key.name}, ${value.name}>`, fields });
  }

  #holder(name: string, label: Field['label'], message: Message): Field {
    return { name, holds: 'message', label, message, absence: label === 'map' ? 0.6 : 0.3 };
  }
}

function drawAnnotation(field: Field, random: SeededRandom): Annotation | undefined {
  const { holds, label, scalar, dimension } = field;
  if (holds === 'point') return { kind: 'GeoField' };
  if (holds === 'vector') return { kind: 'Vector', dimension, similarity: random.pick(SIMILARITIES), beamWidth: 24 };
  if (holds === 'pair' || label === 'map' || random.chance(0.15)) return undefined;
  if (holds === 'message') {
    const structure = random.pick(['NESTED', 'NESTED', 'FLATTENED'] as const);
    return { kind: 'Embedded', structure, includeDepth: random.pick([1, 3, 3]) };
  }
  if (holds === 'prose' && random.chance(0.9)) {
    const others = ['stemmer', 'whitespace', 'ngram', 'keyword', 'folded', 'prefixes', 'synonyms'];
    const analyzer = random.chance(0.4) ? 'standard' : random.pick(others);
    const searchAnalyzer = analyzer === 'prefixes' ? 'folded' : analyzer;
    return { kind: 'Text', analyzer, searchAnalyzer, norms: random.chance(0.75) };
  }
  const indexNullAs = random.chance(0.25) ? scalar.nth(random.int(0, 3)) : undefined;
  if (scalar === STRING && random.chance(0.7)) {
    return { kind: 'Keyword', indexNullAs, normalizer: random.pick([undefined, 'lowercase', 'folding']) };
  }
  if (scalar.family !== 'decimal' || random.chance(0.3)) return { kind: 'Basic', indexNullAs };
  return { kind: 'Decimal', indexNullAs, decimalScale: random.pick([-1, 0, 1, 2]) };
}

function messageLines({ name, fields, typeId, key }: Message, indexed: boolean, random: SeededRandom): string[] {
  const annotations = [
    indexed && `@Indexed${key ? `(keyEntity = "${PACKAGE}.${key.message.name}")` : ''}`,
    typeId && `@TypeId(${typeId})`,
    ...fields.map((field) => field.holds === 'pair' && `@GeoPoint(fieldName = "${field.name}")`),
  ];
  // Squares, so that some tags take more than a byte.
  const lines = fields.flatMap((field, index) => fieldLines(field, 1 + 2 * index * index, random));
  return [`/** ${annotations.filter(Boolean).join(' ')} */`, `message ${name} {`, ...lines, '}'];
}

function fieldLines(field: Field, number: number, random: SeededRandom): string[] {
  const { name, holds, label, annotation } = field;
  if (holds === 'pair') {
    return ['Latitude', 'Longitude'].flatMap((axis, index) => [
      `  /** @${axis}(fieldName = "${name}") */`,
      `  optional double ${name}${axis} = ${number + index};`,
    ]);
  }
  const type = holds === 'point' ? 'google.type.LatLng' : ((field.scalar ?? field.message)?.name ?? 'float');
  const fallback = field.scalar === STRING ? `"${field.default}"` : field.default;
  const options = field.default === undefined ? '' : ` [default = ${fallback}]`;
  const declaration = `  ${label === 'implicit' || label === 'map' ? '' : label} ${type} ${name} = ${number}${options};`;
  return annotation ? [`  /** ${annotationText(annotation, random)} */`, declaration] : [declaration];
}

function annotationText({ kind, ...attributes }: Annotation, random: SeededRandom): string {
  const quoted = ['normalizer', 'indexNullAs', 'analyzer', 'searchAnalyzer'];
  const written = Object.entries(attributes)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name} = ${quoted.includes(name) ? `"${textOf(value)}"` : value}`);
  if (kind !== 'Embedded' && kind !== 'GeoField' && random.chance(0.1)) written.push('searchable = false');
  return written.length > 0 ? `@${kind}(${written.join(', ')})` : `@${kind}`;
}
