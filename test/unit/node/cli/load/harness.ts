import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { type LoadOptions, loadFile } from '../../../../../node/cli/load/load.ts';
import type { Entry } from '../../../../../node/cli/load/plan.ts';
import type { ByteCache } from '../../../../../proto/calls/byte-cache.ts';
import { InvalidArgumentError } from '../../../../../proto/errors.ts';
import { SchemaSet } from '../../../../../proto/schema/schema-set.ts';
import { marshalKey, unmarshal } from '../../../../../proto/values/marshal.ts';

type Content = string | Uint8Array;

const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');

/** Loads files from a scratch folder into one cache, `things`, that is a map. */
export class Loader {
  readonly folder = mkdtempSync(join(tmpdir(), 'tessera-load-'));
  readonly stored = new Map<string, Uint8Array>();
  readonly notes: string[] = [];
  schemas = SchemaSet.empty;
  changes = 0;
  beforeWrite = async (_batch: readonly Entry[]) => {};

  constructor(schema?: string) {
    if (schema) this.schemas = SchemaSet.compile(new Map([['given.proto', schema]]));
    onTestFinished(() => rmSync(this.folder, { recursive: true }));
  }

  get rows() {
    return [...this.stored.values()].map((bytes) => this.#fields(bytes));
  }

  get schemaText() {
    return [...this.schemas.files.values()].join('');
  }

  get(key: unknown) {
    const bytes = this.stored.get(hex(marshalKey(key, this.schemas)));
    return bytes && this.#fields(bytes);
  }

  /** With no content, loads whatever is at that name. */
  load(name: string, content?: Content, options: LoadOptions = {}) {
    const path = join(this.folder, name);
    if (content !== undefined) writeFileSync(path, content);
    return loadFile('things', path, options, async () => this, { note: (n) => this.notes.push(n), progress() {} });
  }

  /** The message with which the file is refused, having changed nothing. */
  async refusal(name: string, content?: Content, options?: LoadOptions) {
    const before = this.changes;
    const error = await this.load(name, content, options).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(InvalidArgumentError);
    expect(this.changes).toBe(before);
    return error.message as string;
  }

  async refreshSchemas() {
    return this.schemas;
  }

  async registerSchema(name: string, text: string) {
    this.changes++;
    this.schemas = SchemaSet.compile(new Map(this.schemas.files).set(name, text));
  }

  async createCache() {
    this.changes++;
  }

  cache() {
    const putAll = async (batch: readonly Entry[]) => {
      this.changes++;
      await this.beforeWrite(batch);
      for (const [key, value] of batch) this.stored.set(hex(key), value);
    };
    return { putAll, size: async () => this.stored.size } as unknown as ByteCache;
  }

  #fields(bytes: Uint8Array) {
    const { _type, ...fields } = unmarshal(bytes, this.schemas) as Record<string, unknown>;
    return fields;
  }
}

export async function loaded(name: string, content: Content, options?: LoadOptions) {
  const loader = new Loader();
  await loader.load(name, content, options);
  return loader;
}

export const rowsOf = async (...args: Parameters<typeof loaded>) => (await loaded(...args)).rows;

export const refusal = (name: string, content?: Content, options?: LoadOptions) =>
  new Loader().refusal(name, content, options);
