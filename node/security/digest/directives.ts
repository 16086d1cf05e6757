import { isUtf8 } from 'node:buffer';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';

const DIRECTIVE =
  /([\w!#$%&'*+.^`|~-]+)[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^ \t\r\n",]+))[ \t\r\n]*(?:,[ \t\r\n,]*|$)/sy;

/** The list of `name=value` and `name="value"` that answers a Digest challenge. Each character stands for one byte. */
export class Directives {
  readonly #values = new Map<string, string>();

  constructor(text: string) {
    if (text.length > limits.digestResponseBytes) throw badResponse(`has over ${limits.digestResponseBytes} bytes`);
    for (let at = text.search(/[^ \t\r\n,]|$/); at < text.length; at = DIRECTIVE.lastIndex) {
      DIRECTIVE.lastIndex = at;
      const [, given, quoted, bare] = DIRECTIVE.exec(text) ?? [];
      if (given === undefined) throw badResponse(`is malformed at byte ${at}`);
      const name = given.toLowerCase();
      if (this.#values.has(name)) throw badResponse(`repeats a directive at byte ${at}`);
      this.#values.set(name, bare ?? quoted!.replace(/\\(.)/gs, '$1'));
    }
  }

  optional(name: string): string | undefined {
    return this.#values.get(name);
  }

  required(name: string): string {
    const value = this.#values.get(name);
    if (value === undefined) throw badResponse(`lacks '${name}'`);
    return value;
  }
}

export function badResponse(fault: string): UnauthenticatedError {
  return new UnauthenticatedError(`The Digest response ${fault}.`);
}

/** Old clients send Latin-1, which is seldom valid as UTF-8. */
export function textOf(bytes: string): string {
  const buffer = Buffer.from(bytes, 'latin1');
  return isUtf8(buffer) ? buffer.toString() : bytes;
}
