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
import { Revision, type Tolerance } from './revision.ts';

export interface WriteTerms {
  readonly requestId?: string | undefined;
  /** Must hold of the stored text, faulty or not, at the moment of the write. */
  readonly onlyIf?: (stored: string | undefined) => boolean;
}

const MAX_WARNINGS_LOGGED = 20;

/** The cluster's schemas. Raft holds their text, and sees no change before all of them have compiled with it. */
export class SchemaRegistry {
  readonly #agreement: Agreement;
  readonly #administration: Administration;
  readonly #runtime: Runtime;
  #compiled = { source: NO_TOPOLOGY.schemas, schemas: SchemaSet.empty };
  #lastWrite: Promise<unknown> = Promise.resolve();
  #queued = 0;

  constructor(agreement: Agreement, administration: Administration, runtime: Runtime) {
    this.#agreement = agreement;
    this.#administration = administration;
    this.#runtime = runtime;
  }

  get version(): number {
    return this.#agreement.topology.schemasVersion;
  }

  /** The schemas in force. Compiled on first use, which a node that only stores bytes never pays for. */
  get current(): SchemaSet {
    const source = this.#agreement.topology.schemas;
    if (this.#compiled.source !== source) {
      // A snapshot brings new objects with the same text.
      const { schemas } = this.#compiled;
      const same =
        source.length === schemas.files.size && source.every(([name, text]) => schemas.files.get(name) === text);
      this.#compiled = { source, schemas: same ? schemas : SchemaSet.compile(new Map(source)) };
    }
    return this.#compiled.schemas;
  }

  /** Without a majority of the voters there can be no newer schemas that we could learn of, so ours have to do. */
  async refresh(): Promise<SchemaSet> {
    await this.#agreement.catchUp(CATCH_UP_MS);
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

  async #revise(name: string, terms: WriteTerms, change: (revision: Revision) => Promise<Request>): Promise<boolean> {
    const pause = (): Promise<void> => new Promise((resolve) => this.#runtime.clock.nextTurn(resolve));
    let [before, after] = [SchemaSet.empty, SchemaSet.empty];
    const done = await this.#commit(terms.requestId, async (topology) => {
      if (terms.onlyIf?.(storedSchemas(topology).get(name)) === false) return { type: 'decline' };
      before = this.current;
      const revision = new Revision(topology, before, pause);
      const request = await change(revision);
      after = revision.schemas;
      return request;
    });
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
