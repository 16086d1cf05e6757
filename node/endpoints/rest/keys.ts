import { causeOf, InvalidArgumentError, PluginError } from '../../../proto/errors.ts';
import { describeKey } from '../../../proto/schema/mismatch.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { marshalKey, unmarshal } from '../../../proto/values/marshal.ts';
import type { KeyTransformer } from '../../plugins/plugin-api.ts';
import type { Call } from './call.ts';
import { encodeWithSchemas } from './current-schemas.ts';
import { quoted } from './failures.ts';
import { parseMediaType } from './media-type.ts';
import { listedJson, readKey } from './representation.ts';

export type KeyWriter = (key: Uint8Array, schemas: SchemaSet) => string;

/** Reads and writes keys as a request's `Key-Content-Type` or `Key-Transformer` says. */
export class Keys {
  readonly #transformers: ReadonlyMap<string, KeyTransformer>;

  constructor(transformers: ReadonlyMap<string, KeyTransformer> = new Map()) {
    this.#transformers = transformers;
  }

  read(call: Call, text: string): Promise<Uint8Array> {
    const [name, transformer] = this.#chosenBy(call) ?? [];
    if (transformer === undefined) {
      const type = parseMediaType(call.header('key-content-type'));
      return encodeWithSchemas(call.node, (schemas) => readKey(text, type, schemas));
    }
    let key: unknown;
    try {
      key = atOnce(transformer.fromText(text));
    } catch (error) {
      throw new InvalidArgumentError(`The key transformer '${name}' refuses ${quoted(text)}: ${causeOf(error)}`);
    }
    return encodeWithSchemas(call.node, (schemas) => marshalKey(key, schemas));
  }

  /** What gives a key's JSON in a listing. */
  writerFor(call: Call): KeyWriter {
    const [name, transformer] = this.#chosenBy(call) ?? [];
    if (transformer === undefined) return listedJson;
    return (key, schemas) => {
      try {
        const text: unknown = atOnce(transformer.toText(unmarshal(key, schemas, 'skip')));
        if (typeof text === 'string') return JSON.stringify(text);
        throw new TypeError("'toText' must return a string.");
      } catch (cause) {
        throw new PluginError(`The key transformer '${name}' failed on ${describeKey(key)}: ${causeOf(cause)}`, {
          cause,
        });
      }
    };
  }

  #chosenBy(call: Call): [string, KeyTransformer] | undefined {
    const name = call.header('key-transformer');
    if (name === undefined) return undefined;
    if (call.header('key-content-type') !== undefined) {
      throw new InvalidArgumentError('Key-Transformer and Key-Content-Type both say how to read a key. Send one.');
    }
    const transformer = this.#transformers.get(name);
    if (transformer) return [name, transformer];
    const advice = didYouMean(name, [...this.#transformers.keys()]) || ' Start it with the plug-in that has it.';
    throw new InvalidArgumentError(`This node has no key transformer named ${quoted(name)}.${advice}`);
  }
}

function atOnce<T>(result: T): T {
  if (!(result instanceof Promise)) return result;
  result.catch(() => {});
  throw new TypeError('It cannot be asynchronous.');
}
