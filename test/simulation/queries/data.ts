import { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { marshal, marshalKey } from '../../../proto/values/marshal.ts';
import type { SeededRandom } from '../world/random.ts';
import { BYTES, bytesOf, drawScalar } from './scalars.ts';
import { type Field, type Message, PACKAGE, type Schema, SERIAL } from './schema.ts';

/** The earlier, the more common. */
const VOCABULARY = `the fox dog quick Foxes runs running brown of lazy vixen café cafe Dogs den dens box
  jumps over river rivers don't 3.14 naïve zebra quack`.split(/\s+/);

/** Points crowd round these, among them both poles and the antimeridian. */
const LANDMARKS = [
  [48, 11],
  [-17, 180],
  [90, 0],
  [-89, -100],
  [0, 0],
];

export function drawWord(random: SeededRandom): string {
  return VOCABULARY[Math.floor(random.next() ** 2 * VOCABULARY.length)];
}

/** Quarters of a degree, so that many lie on the borders of boxes. */
export function drawPoint(random: SeededRandom): { latitude: number; longitude: number } {
  const [latitude, longitude] = random.pick(LANDMARKS).map((degrees) => degrees + random.int(-12, 12) / 4);
  return {
    latitude: Math.max(-90, Math.min(latitude, 90)),
    longitude: longitude > 180 || (longitude === 180 && random.chance(0.5)) ? longitude - 360 : longitude,
  };
}

/** Its elements have few bits, so that sums of their products are exact in any order. */
export function drawVector({ scalar }: Field, dimension: number, random: SeededRandom): number[] {
  const reach = random.pick([1, 30, 127]);
  return Array.from({ length: dimension }, () => random.int(-reach, reach) / (scalar === BYTES ? 1 : 64));
}

export function drawSingle(field: Field, random: SeededRandom): unknown {
  switch (field.holds) {
    case 'scalar':
      return drawScalar(field.scalar, field.spread, random);
    case 'prose':
      return Array.from({ length: random.int(0, 7) }, () => drawWord(random)).join(random.pick([' ', ' ', ', ']));
    case 'message':
      return drawMessage(field.message, random);
    default:
      return drawPoint(random);
  }
}

function drawMessage({ fields }: Message, random: SeededRandom): Record<string, unknown> {
  const object = {};
  for (const field of fields) {
    if (field === SERIAL || random.chance(field.absence)) continue;
    const { name, holds, label } = field;
    const several = () => Array.from({ length: random.int(0, 3) }, () => drawSingle(field, random));
    if (holds === 'pair') {
      const { latitude, longitude } = drawPoint(random);
      // Half a point, or one off the globe, is none.
      object[`${name}Latitude`] = random.chance(0.02) ? 91 : latitude;
      if (!random.chance(0.02)) object[`${name}Longitude`] = longitude;
    } else if (holds === 'vector') {
      const vector = drawVector(field, field.dimension + Number(random.chance(0.02)), random);
      object[name] = field.scalar === BYTES ? Buffer.from(vector) : vector;
    } else if (label === 'map') object[name] = Object.fromEntries(several().map(({ key, value }) => [key, value]));
    else object[name] = label === 'repeated' ? several() : drawSingle(field, random);
  }
  return object;
}

export interface Key {
  readonly bytes: Uint8Array;
  /** The bytes as a string that sorts like them. */
  readonly id: string;
  /** Absent unless it is a message. */
  readonly object?: object;
}

/** One version of an entry. */
export interface Entry {
  readonly key: Key;
  /** Absent unless the value is a message. */
  readonly type?: Message;
  /** The value's fields, and the key's under `key`. */
  readonly object: Record<string, unknown>;
  readonly bytes: Uint8Array;
}

/** Makes keys and values, of which no two are alike. */
export class Factory {
  readonly schemas: SchemaSet;
  readonly #entities: readonly Message[];
  readonly #random: SeededRandom;
  #serial = 0;

  constructor(schema: Schema, random: SeededRandom) {
    this.schemas = SchemaSet.compile(new Map([['model.proto', schema.text(random)]]));
    this.#entities = schema.entities;
    this.#random = random;
  }

  key(): Key {
    const random = this.#random;
    const serial = this.#serial++;
    const type = this.#entities.find(({ key }) => key)?.key.message;
    const object = type && random.chance(0.8) ? { ...drawMessage(type, random), serial } : undefined;
    const key = object ? { _type: `${PACKAGE}.${type.name}`, ...object } : random.pick([serial, `key ${serial}`]);
    const bytes = marshalKey(key, this.schemas);
    return { bytes, id: bytesOf(bytes), object };
  }

  entry(key: Key): Entry {
    const random = this.#random;
    const serial = this.#serial++;
    if (random.chance(0.03)) {
      return { key, object: {}, bytes: marshal(random.pick([serial, `${serial}`, { serial }]), this.schemas) };
    }
    const type = this.#entities[Number(random.chance(0.12))];
    const fields = { ...drawMessage(type, random), serial };
    const bytes = marshal({ _type: `${PACKAGE}.${type.name}`, ...fields }, this.schemas);
    return { key, type, object: { ...fields, key: key.object }, bytes };
  }
}
