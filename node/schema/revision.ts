import type { SchemaChange } from '../../cluster/topology/commands.ts';
import type { Topology } from '../../cluster/topology/topology.ts';
import { InvalidSchemaError, LimitExceededError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { incompatibilities } from '../../proto/schema/compatibility.ts';
import { outline } from '../../proto/schema/outline.ts';
import { schemaError } from '../../proto/schema/schema-error.ts';
import { SchemaSet } from '../../proto/schema/schema-set.ts';
import { wellKnownFiles } from '../../proto/schema/well-known.ts';

/** What a write may get away with: nothing, a text that does not compile, or one that misreads stored entries. */
export type Tolerance = 'nothing' | 'faults' | 'incompatibility';

type Files = ReadonlyMap<string, string>;

const MAX_CHANGES_NAMED = 50;

/**
 * Works out what one write does to the schemas. Those in force always compile together. A faulty text waits beside
 * them, and comes into force with the first later write that lets it compile and leaves it compatible.
 */
export class Revision {
  /** The schemas that would be in force. */
  schemas: SchemaSet;
  readonly #before: SchemaSet;
  readonly #schemasVersion: number;
  readonly #waiting: Map<string, string>;
  readonly #errors: Map<string, string>;
  readonly #pause: () => Promise<void>;

  /** `schemas` are those of `topology`. `pause` lets the event loop run between two compilations. */
  constructor(topology: Topology, schemas: SchemaSet, pause: () => Promise<void>) {
    const { faultySchemas = [], schemasVersion } = topology;
    this.schemas = schemas;
    this.#before = schemas;
    this.#schemasVersion = schemasVersion;
    this.#waiting = new Map(faultySchemas.map(({ name, text }) => [name, text]));
    this.#errors = new Map(faultySchemas.map(({ name, error }) => [name, error]));
    this.#pause = pause;
  }

  async put(name: string, text: string, tolerance: Tolerance): Promise<SchemaChange> {
    this.#waiting.delete(name);
    const compiled = this.schemas.files.get(name) === text ? this.schemas : this.#compileWith(name, text);
    if (compiled instanceof SchemaSet) {
      const objection = tolerance === 'incompatibility' ? undefined : this.#objection(name, compiled);
      if (objection) throw objection;
      this.schemas = compiled;
    } else {
      const objection = tolerance === 'incompatibility' ? undefined : this.#objectionAlone(name, text);
      if (objection || tolerance !== 'faults') throw objection ?? compiled;
      this.#waiting.set(name, text);
      this.#errors.set(name, compiled.message);
      this.#checkRoom(compiled);
    }
    return this.#settle(name, text);
  }

  async remove(name: string): Promise<SchemaChange> {
    this.#waiting.delete(name);
    const files = new Map(this.schemas.files);
    if (files.delete(name)) {
      const compiled = attempt(() => SchemaSet.compile(files));
      if (!(compiled instanceof SchemaSet)) {
        throw new InvalidSchemaError(`${name} was not removed, since another schema needs it. ${compiled.message}`);
      }
      // The importers of a file with a built-in's name go on compiling without it.
      const [change] = incompatibilities(this.schemas, compiled);
      if (change !== undefined) {
        throw new InvalidSchemaError(
          `${name} was not removed, since the built-in file of that name would take its place and misread stored ` +
            `entries: ${change}. Remove the schemas that import it first.`,
        );
      }
      this.schemas = compiled;
    }
    return this.#settle(name, undefined);
  }

  async #settle(name: string, text: string | undefined): Promise<SchemaChange> {
    if (this.#waiting.size > 0) await this.#admitAll();
    // Even if nothing in force has changed, the error of an importer may have.
    for (const [file, waiting] of this.#waiting) {
      if (this.schemas === this.#before && file !== name && waiting.includes(name)) await this.#admit(file, waiting);
    }
    for (let tried = this.#before; tried !== this.schemas; ) {
      tried = this.schemas;
      for (const [file, waiting] of this.#waiting) await this.#admit(file, waiting);
    }
    const errors = [...this.#waiting.keys()].map((file) => [file, this.#errors.get(file)!] as const);
    return { type: 'setSchema', name, text, errors, schemasVersion: this.#schemasVersion };
  }

  /** The usual end of a bulk write takes one compilation, and files that need each other have no other way in. */
  async #admitAll(): Promise<void> {
    await this.#pause();
    const compiled = attempt(() => SchemaSet.compile(new Map([...this.schemas.files, ...this.#waiting])));
    if (!(compiled instanceof SchemaSet) || !incompatibilities(this.schemas, compiled).next().done) return;
    this.schemas = compiled;
    this.#waiting.clear();
  }

  async #admit(name: string, text: string): Promise<void> {
    await this.#pause();
    const compiled = this.#compileWith(name, text);
    const error = compiled instanceof SchemaSet ? this.#objection(name, compiled) : compiled;
    if (error) {
      this.#errors.set(name, error.message);
    } else {
      this.schemas = compiled as SchemaSet;
      this.#waiting.delete(name);
    }
  }

  #compileWith(name: string, text: string): SchemaSet | InvalidSchemaError {
    const { files } = this.schemas;
    return attempt(() => {
      const missing = outline(name, text).imports.find(
        ({ target }) => !files.has(target) && !wellKnownFiles.has(target),
      );
      if (missing && this.#waiting.has(missing.target)) {
        throw schemaError(missing, `it imports '${missing.target}', which has errors.`);
      }
      return SchemaSet.compile(new Map(files).set(name, text));
    });
  }

  #objection(name: string, next: SchemaSet): InvalidSchemaError | undefined {
    const changes = [...incompatibilities(this.schemas, next)];
    if (changes.length === 0) return undefined;
    const unnamed = changes.splice(MAX_CHANGES_NAMED).length;
    return new InvalidSchemaError(
      `Incompatible change to schema ${name}: ${changes.join('; ')}${unnamed > 0 ? `; and ${unnamed} more` : ''}. ` +
        "Stored entries could be misread. If there are none of these types, register it with 'force'.",
    );
  }

  /** A text that is sound itself, but takes away what other files use, is incompatible rather than faulty. */
  #objectionAlone(name: string, text: string): InvalidSchemaError | undefined {
    const { files } = this.schemas;
    const alone = files.has(name) && attempt(() => SchemaSet.compile(withImports(name, text, files)));
    return alone instanceof SchemaSet ? this.#objection(name, alone) : undefined;
  }

  #checkRoom(fault: InvalidSchemaError): void {
    const texts = [...this.schemas.files.values(), ...this.#waiting.values()];
    const bytes = texts.reduce((sum, text) => sum + Buffer.byteLength(text), 0);
    if (this.#waiting.size <= limits.faultySchemas && bytes <= limits.allSchemasBytes) return;
    throw new LimitExceededError(
      `There is no room for another faulty schema: the limits are ${limits.faultySchemas} of them, and ` +
        `${limits.allSchemasBytes} bytes for all schemas. ${fault.message}`,
    );
  }
}

function attempt(compile: () => SchemaSet): SchemaSet | InvalidSchemaError {
  try {
    return compile();
  } catch (error) {
    if (error instanceof InvalidSchemaError) return error;
    throw error;
  }
}

function withImports(name: string, text: string, registered: Files): Files {
  const files = new Map([[name, text]]);
  for (const [file, source] of files) {
    for (const { target } of outline(file, source).imports) {
      if (!files.has(target) && registered.has(target)) files.set(target, registered.get(target)!);
    }
  }
  return files;
}
