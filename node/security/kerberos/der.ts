import { UnauthenticatedError } from '../../../proto/errors.ts';

export const Tag = {
  integer: 0x02,
  octets: 0x04,
  oid: 0x06,
  time: 0x18,
  sequence: 0x30,
  application: 0x60,
  field: 0xa0,
} as const;

/** One value in ASN.1's distinguished encoding. It reads only what it is asked for, so nesting costs nothing. */
export class Der {
  readonly tag: number;
  readonly content: Buffer;
  /** The bytes that follow the value. */
  readonly rest: Buffer;

  constructor(bytes: Buffer) {
    const first = bytes[1] ?? 0x80;
    const lengthBytes = first < 0x80 ? 0 : first - 0x80;
    const start = 2 + lengthBytes;
    if (first === 0x80 || lengthBytes > 4 || start > bytes.length) throw malformed();
    const end = start + (lengthBytes === 0 ? first : bytes.readUIntBE(2, lengthBytes));
    if (end > bytes.length) throw malformed();
    this.tag = bytes[0]!;
    this.content = bytes.subarray(start, end);
    this.rest = bytes.subarray(end);
  }

  static encode(tag: number, content: Buffer): Buffer {
    const digits: number[] = [];
    for (let left = content.length; left > 0; left >>>= 8) digits.unshift(left & 0xff);
    const length = content.length < 0x80 ? [content.length] : [0x80 + digits.length, ...digits];
    return Buffer.concat([Buffer.of(tag, ...length), content]);
  }

  contentAs(tag: number): Buffer {
    if (this.tag !== tag) throw malformed();
    return this.content;
  }

  /** The sequence inside `[APPLICATION number]`, which is how Kerberos marks its messages. */
  message(number: number): Der {
    return new Der(this.contentAs(Tag.application + number));
  }

  optional(number: number): Der | undefined {
    for (let bytes = this.contentAs(Tag.sequence); bytes.length > 0; ) {
      const field = new Der(bytes);
      if (field.tag === Tag.field + number) return new Der(field.content);
      bytes = field.rest;
    }
    return undefined;
  }

  field(number: number): Der {
    const field = this.optional(number);
    if (field === undefined) throw malformed();
    return field;
  }

  get octets(): Buffer {
    return this.contentAs(Tag.octets);
  }

  get integer(): number {
    const bytes = this.contentAs(Tag.integer);
    if (bytes.length < 1 || bytes.length > 5) throw malformed();
    return bytes.readIntBE(0, bytes.length);
  }

  /** In milliseconds since 1970. */
  get time(): number {
    const text = this.contentAs(Tag.time).toString('latin1');
    const time = Date.parse(text.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/, '$1-$2-$3T$4:$5:$6Z'));
    if (Number.isNaN(time)) throw malformed();
    return time;
  }
}

export function malformed(): UnauthenticatedError {
  return new UnauthenticatedError('The Kerberos token is malformed.');
}
