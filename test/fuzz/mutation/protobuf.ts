// Changes Protobuf field by field and mends the lengths around the change, so that it reaches the innermost readers.
import type { SeededRandom } from '../../simulation/world/random.ts';
import { changeBytes, changes, edgeNumber, repeats, varint } from './bytes.ts';

interface Field {
  readonly tag: number;
  /** Without its length. */
  readonly content: Buffer;
}

const MOST_FIELDS = 1000;
const EDGE_DOUBLES = [Number.NaN, Infinity, -Infinity, -0, 1e308, 5e-324, 91, -181];

/** Undefined unless the bytes are a message. It shares no code with the readers that it tests. */
function fieldsOf(bytes: Buffer): Field[] | undefined {
  const fields: Field[] = [];
  let at = 0;
  const number = () => {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = bytes[at++] ?? 0;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  };
  while (at < bytes.length) {
    const tag = number();
    if (!(tag >= 8 && tag < 2 ** 32) || ![0, 1, 2, 5].includes(tag % 8) || fields.length > MOST_FIELDS) return;
    const length = tag % 8 === 2 ? number() : tag % 8 === 1 ? 8 : 4;
    const start = at;
    if (tag % 8 === 0) number();
    else at += length;
    if (!(at <= bytes.length)) return;
    fields.push({ tag, content: bytes.subarray(start, at) });
  }
  return fields;
}

function bytesOf({ tag, content }: Field): Buffer {
  return Buffer.concat([varint(tag), ...(tag % 8 === 2 ? [varint(content.length)] : []), content]);
}

export const delimited = (field: number, content: Buffer): Buffer => bytesOf({ tag: 8 * field + 2, content });

function drawContent(wireType: number, random: SeededRandom): Buffer {
  if (wireType === 0) return varint(random.chance(0.3) ? random.int(0, 40) : edgeNumber(random));
  if (wireType === 2) return Buffer.from(random.bytes(random.pick([0, 0, 1, 3, 16])));
  const [Floats, length] = wireType === 1 ? [Float64Array, 8] : [Float32Array, 4];
  return Buffer.from(random.chance(0.5) ? random.bytes(length) : Floats.of(random.pick(EDGE_DOUBLES)).buffer);
}

/** The field inside itself, often deeper than any limit. */
function nested(field: Field, random: SeededRandom): Buffer {
  const heads: Buffer[] = [];
  let length = field.content.length;
  for (let depth = repeats(random, 1, 20_000); depth > 0; depth--) {
    heads.push(Buffer.concat([varint(field.tag), varint(length)]));
    length += heads.at(-1).length;
  }
  return Buffer.concat([...heads.reverse(), field.content]);
}

function changeMessage(bytes: Buffer, random: SeededRandom): Buffer {
  const fields = fieldsOf(bytes);
  if (!fields?.length || random.chance(0.08)) return changeBytes(bytes, random);
  const at = random.int(0, fields.length - 1);
  const field = fields[at];
  const { tag, content } = field;
  const [whole, wireType, otherType] = [bytesOf(field), tag % 8, random.pick([0, 1, 2, 5])];
  const changed =
    wireType === 2 && random.chance(fieldsOf(content)?.length ? 0.8 : 0.3)
      ? bytesOf({ tag, content: changeMessage(content, random) })
      : random.pick([
          () => bytesOf({ tag, content: drawContent(wireType, random) }),
          () => bytesOf({ tag, content: drawContent(wireType, random) }),
          () => bytesOf({ tag: 8 * random.int(1, 32) + wireType, content }),
          () => bytesOf({ tag: tag - wireType + otherType, content: drawContent(otherType, random) }),
          () =>
            Buffer.concat([
              whole,
              bytesOf({ tag: 8 * random.int(1, 32) + otherType, content: drawContent(otherType, random) }),
            ]),
          () => Buffer.concat([bytesOf(random.pick(fields)), whole]),
          () => Buffer.alloc(whole.length * repeats(random, whole.length), whole),
          () => (wireType === 2 ? nested(field, random) : whole),
          () => Buffer.alloc(0),
        ])();
  return Buffer.concat(fields.map((other, index) => (index === at ? changed : bytesOf(other))));
}

export function mutateProtobuf(given: Uint8Array, random: SeededRandom): Buffer {
  let bytes: Buffer = Buffer.from(given);
  for (let left = changes(random); left > 0; left--) bytes = changeMessage(bytes, random);
  return bytes;
}
