import type { SchemaChange } from '../../cluster/topology/commands.ts';
import type { Topology } from '../../cluster/topology/topology.ts';
import { InvalidSchemaError, LimitExceededError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { incompatibilities } from '../../proto/schema/compatibility.ts';
import { outlining } from '../../proto/schema/outline.ts';
import { schemaError } from '../../proto/schema/schema-error.ts';
import { SchemaSet } from '../../proto/schema/schema-set.ts';
import { wellKnownFiles } from '../../proto/schema/well-known.ts';

/** What a write may get away with: nothing, a text that does not compile, or one that misreads stored entries. */
export type Tolerance = 'nothing' | 'faults' | 'incompatibility';

type Files = ReadonlyMap<string, string>;

const MAX_CHANGES_NAMED = 50;

/**
 * Works out what one write does to the schemas. Those in force always compile together. A faulty text waits beside
 * them, and comes into force with the first later write that lets it compile and leaves it compatible. It works in steps.
 */
export class Revision {
  /** The schemas that would be in force. */
  schemas: SchemaSet;
  readonly #before: SchemaSet;
  readonly #schemasVersion: number;
  readonly #waiting: Map<string, string>;
  readonly #errors: Map<string, string>;

  /** `schemas` are those of `topology`. */
  constructor(topology: Topology, schemas: SchemaSet) {
    const { faultySchemas = [], schemasVersion } = topology;
    this.schemas = schemas;
    this.#before = schemas;
    this.#schemasVersion = schemasVersion;
    this.#waiting = new Map(faultySchemas.map(({ name, text }) => [name, text]));
    this.#errors = new Map(faultySchemas.map(({ name, error }) => [name, error]));
  }

  *put(name: string, text: string, tolerance: Tolerance): Generator<void, SchemaChange> {
    this.#waiting.delete(name);
    const compiled = this.schemas.files.get(name) === text ? this.schemas : yield* this.#compileWith(name, text);
    if (compiled instanceof SchemaSet) {
      const objection = tolerance === 'incompatibility' ? undefined : this.#objection(name, compiled);
      if (objection) throw objection;
      this.schemas = compiled;
    } else {
      const objection = tolerance === 'incompatibility' ? undefined : yield* this.#objectionAlone(name, text);
      if (objection || tolerance !== 'faults') throw objection ?? compiled;
      this.#waiting.set(name, text);
      this.#errors.set(name, compiled.message);
      this.#checkRoom(compiled);
    }
    return yield* this.#settle(name, text);
  }

  *remove(name: string): Generator<void, SchemaChange> {
    this.#waiting.delete(name);
    const files = new Map(this.schemas.files);
    if (files.delete(name)) {
      const compiled = yield* attempt(SchemaSet.compiling(files));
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
    return yield* this.#settle(name, undefined);
  }

  *#settle(name: string, text: string | undefined): Generator<void, SchemaChange> {
    if (this.#waiting.size > 0) yield* this.#admitAll();
    // Even if nothing in force has changed, the error of an importer may have.
    for (const [file, waiting] of this.#waiting) {
      if (this.schemas === this.#before && file !== name && waiting.includes(name)) yield* this.#admit(file, waiting);
    }
    for (let tried = this.#before; tried !== this.schemas; ) {
      tried = this.schemas;
      for (const [file, waiting] of this.#waiting) yield* this.#admit(file, waiting);
    }
    const errors = [...this.#waiting.keys()].map((file) => [file, this.#errors.get(file)!] as const);
    return { type: 'setSchema', name, text, errors, schemasVersion: this.#schemasVersion };
  }

  /** The usual end of a bulk write takes one compilation, and files that need each other have no other way in. */
  *#admitAll(): Generator<void, void> {
    const compiled = yield* attempt(SchemaSet.compiling(new Map([...this.schemas.files, ...this.#waiting])));
    if (!(compiled instanceof SchemaSet) || !incompatibilities(this.schemas, compiled).next().done) return;
    this.schemas = compiled;
    this.#waiting.clear();
  }

  *#admit(name: string, text: string): Generator<void, void> {
    yield;
    const compiled = yield* this.#compileWith(name, text);
    const error = compiled instanceof SchemaSet ? this.#objection(name, compiled) : compiled;
    if (error) {
      this.#errors.set(name, error.message);
    } else {
      this.schemas = compiled as SchemaSet;
      this.#waiting.delete(name);
    }
  }

  *#compileWith(name: string, text: string): Generator<void, SchemaSet | InvalidSchemaError> {
    const { files } = this.schemas;
    const outline = yield* attempt(outlining(name, text));
    if (outline instanceof InvalidSchemaError) return outline;
    const missing = outline.imports.find(({ target }) => !files.has(target) && !wellKnownFiles.has(target));
    if (missing && this.#waiting.has(missing.target)) {
      return schemaError(missing, `it imports '${missing.target}', which has errors.`);
    }
    return yield* attempt(SchemaSet.compiling(new Map(files).set(name, text)));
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
  *#objectionAlone(name: string, text: string): Generator<void, InvalidSchemaError | undefined> {
    const { files } = this.schemas;
    const alone = files.has(name) && (yield* attempt(compilingWithImports(name, text, files)));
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

function* attempt<T>(work: Generator<void, T>): Generator<void, T | InvalidSchemaError> {
  try {
    return yield* work;
  } catch (error) {
    if (error instanceof InvalidSchemaError) return error;
    throw error;
  }
}

function* compilingWithImports(name: string, text: string, registered: Files): Generator<void, SchemaSet> {
  const files = new Map([[name, text]]);
  for (const [file, source] of files) {
    for (const { target } of (yield* outlining(file, source)).imports) {
      if (!files.has(target) && registered.has(target)) files.set(target, registered.get(target)!);
    }
  }
  return yield* SchemaSet.compiling(files);
}
