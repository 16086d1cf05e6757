import type { Runtime } from '../../cluster/runtime/runtime.ts';
import type { Agreement } from '../../cluster/topology/agreement.ts';
import type { Request } from '../../cluster/topology/commands.ts';
import { storedSchemas } from '../../cluster/topology/schemas.ts';
import { NO_TOPOLOGY, type Topology } from '../../cluster/topology/topology.ts';
import { DEFAULT_TIMEOUT_MS } from '../../proto/calls/call-options.ts';
import { LimitExceededError, NotAppliedError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { checkSchemaFile } from '../../proto/schema/imports.ts';
import { SchemaSet } from '../../proto/schema/schema-set.ts';
import type { Administration } from '../cache/administration.ts';
import { CATCH_UP_MS } from '../cache/find-cache.ts';
import type { Slicer } from '../slicer.ts';
import { Revision, type Tolerance } from './revision.ts';

export interface WriteTerms {
  readonly requestId?: string | undefined;
  /** Must hold of the stored text, faulty or not, at the moment of the write. */
  readonly onlyIf?: (stored: string | undefined) => boolean;
}

const MAX_WARNINGS_LOGGED = 20;
/** Schemas of this many characters compile in about 10 ms. More are worth the turns that slices take. */
const SHORT_LENGTH = 32 * 1024;

type Source = Topology['schemas'];

/** The cluster's schemas. Raft holds their text, and sees no change before all of them have compiled with it. */
export class SchemaRegistry {
  readonly #agreement: Agreement;
  readonly #administration: Administration;
  readonly #slicer: Slicer;
  readonly #runtime: Runtime;
  #compiled = { source: NO_TOPOLOGY.schemas, schemas: SchemaSet.empty };
  #compiling: Promise<void> | undefined;
  #lastWrite: Promise<unknown> = Promise.resolve();
  #queued = 0;

  constructor(agreement: Agreement, administration: Administration, slicer: Slicer, runtime: Runtime) {
    this.#slicer = slicer;
    this.#agreement = agreement;
    this.#administration = administration;
    this.#runtime = runtime;
  }

  get version(): number {
    return this.#agreement.topology.schemasVersion;
  }

  /**
   * The schemas in force. Compiled on first use, which a node that only stores bytes never pays for. That may hold the
   * event loop for seconds, so whoever can wait asks for `pending` first.
   */
  get current(): SchemaSet {
    const source = this.#agreement.topology.schemas;
    if (!this.#isCompiled) this.#compiled = { source, schemas: SchemaSet.compile(new Map(source)) };
    return this.#compiled.schemas;
  }

  /** For a caller that cannot wait. Like a client's, these lag behind while large schemas are being compiled. */
  get atHand(): SchemaSet {
    const { pending } = this;
    // Whoever awaits it hears of a failure.
    pending?.catch(() => {});
    return pending ? this.#compiled.schemas : this.current;
  }

  /** Undefined if `current` is quick. Otherwise it compiles the schemas in slices, which may have changed by the end. */
  get pending(): Promise<void> | undefined {
    const source = this.#agreement.topology.schemas;
    if (this.#isCompiled || isShort(source)) return undefined;
    this.#compiling ??= this.#slicer
      .run(SchemaSet.compiling(new Map(source)))
      .then((schemas) => {
        if (!this.#isCompiled) this.#compiled = { source, schemas };
      })
      .finally(() => {
        this.#compiling = undefined;
      });
    return this.#compiling;
  }

  /** Without a majority of the voters there can be no newer schemas that we could learn of, so ours have to do. */
  async refresh(): Promise<SchemaSet> {
    await this.#agreement.catchUp(CATCH_UP_MS);
    while (this.pending) await this.pending;
    return this.current;
  }

  async register(name: string, text: string, force: boolean, requestId?: string): Promise<void> {
    // Applications call this at every start, and should go on starting while the voters have no majority.
    const inForce = (await this.refresh()).files.get(name) === text;
    if (inForce && storedSchemas(this.#agreement.topology).get(name) === text) return;
    await this.put(name, text, force ? 'incompatibility' : 'nothing', { requestId });
  }

  /** Resolves to false if the condition did not hold. */
  async put(name: string, text: string, tolerance: Tolerance, terms: WriteTerms): Promise<boolean> {
    checkSchemaFile(name, text);
    return this.#revise(name, terms, (revision) => revision.put(name, text, tolerance));
  }

  /** Resolves to false if there was no such schema, or the condition did not hold. */
  async remove(name: string, terms: WriteTerms): Promise<boolean> {
    // Even the removal of a schema that does not exist goes through Raft, name and all.
    if (name.length > limits.schemaNameLength) {
      throw new LimitExceededError(`A schema's name has at most ${limits.schemaNameLength} characters.`);
    }
    return this.#revise(name, terms, (revision) => revision.remove(name));
  }

  clear(requestId: string): Promise<boolean> {
    return this.#commit(requestId, async () => ({ type: 'clearSchemas' }));
  }

  get #isCompiled(): boolean {
    if (this.#compiled.source === this.#agreement.topology.schemas) return true;
    // A snapshot brings new objects with the same text.
    return this.#adopt(this.#compiled.schemas);
  }

  /** Takes these for the schemas in force, if they have the same text. */
  #adopt(schemas: SchemaSet): boolean {
    const { files } = schemas;
    const source = this.#agreement.topology.schemas;
    const same = source.length === files.size && source.every(([name, text]) => files.get(name) === text);
    if (same) this.#compiled = { source, schemas };
    return same;
  }

  async #revise(
    name: string,
    terms: WriteTerms,
    change: (revision: Revision) => Generator<void, Request>,
  ): Promise<boolean> {
    let [before, after] = [SchemaSet.empty, SchemaSet.empty];
    const done = await this.#commit(terms.requestId, async (topology) => {
      if (terms.onlyIf?.(storedSchemas(topology).get(name)) === false) return { type: 'decline' };
      // If the schemas change meanwhile, Raft turns the request down, and it is prepared again.
      while (this.pending) await this.pending;
      before = this.current;
      const revision = new Revision(topology, before);
      const request = await this.#slicer.run(change(revision), undefined, true);
      after = revision.schemas;
      return request;
    });
    if (done) this.#adopt(after);
    if (done) this.#warn(before, after);
    return done;
  }

  /** One at a time, since of several changes that were prepared together all but one would have to start again. */
  async #commit(requestId: string | undefined, prepare: (topology: Topology) => Promise<Request>): Promise<boolean> {
    const { clock } = this.#runtime;
    const busy = 'The change was not made: too many changes to schemas are waiting.';
    if (this.#queued >= limits.schemas) throw new NotAppliedError(busy);
    const deadline = clock.now() + DEFAULT_TIMEOUT_MS;
    this.#queued++;
    const write = this.#lastWrite.then(() => {
      this.#queued--;
      if (clock.now() >= deadline) throw new NotAppliedError(busy);
      return this.#administration.commit(requestId, prepare);
    });
    this.#lastWrite = write.catch(() => {});
    return (await write) === 'done';
  }

  #warn(before: SchemaSet, after: SchemaSet): void {
    for (const [schema, text] of after.files) {
      if (before.files.get(schema) === text) continue;
      const messages = after.warnings.filter(({ file }) => file === schema).map(({ message }) => message);
      const unlisted = messages.splice(MAX_WARNINGS_LOGGED).length;
      if (unlisted > 0) messages.push(`There are ${unlisted} more.`);
      if (messages.length > 0) this.#runtime.log.warn({ schema }, messages.join(' '));
    }
  }
}

function isShort(source: Source): boolean {
  return source.reduce((length, [, text]) => length + text.length, 0) <= SHORT_LENGTH;
}
