import type { Agreement } from '../../cluster/topology/agreement.ts';
import { LimitExceededError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { SchemaSet } from '../../proto/schema/schema-set.ts';
import type { Administration } from '../cache/administration.ts';
import { CATCH_UP_MS } from '../cache/find-cache.ts';

/** The cluster's schemas. Raft holds their text, and sees no change before all of them have compiled with it. */
export class SchemaRegistry {
  readonly #agreement: Agreement;
  readonly #administration: Administration;
  #compiled = { version: 0, schemas: SchemaSet.empty };

  constructor(agreement: Agreement, administration: Administration) {
    this.#agreement = agreement;
    this.#administration = administration;
  }

  get version(): number {
    return this.#agreement.topology.schemasVersion;
  }

  /** Compiled on first use, which a node that only stores bytes never pays for. */
  get current(): SchemaSet {
    if (this.#compiled.version !== this.version) {
      this.#compiled = { version: this.version, schemas: SchemaSet.compile(new Map(this.#agreement.topology.schemas)) };
    }
    return this.#compiled.schemas;
  }

  /** Without a majority of the voters there can be no newer schemas that we could learn of, so ours have to do. */
  async refresh(): Promise<SchemaSet> {
    await this.#agreement.catchUp(CATCH_UP_MS);
    return this.current;
  }

  async register(name: string, text: string, requestId?: string): Promise<void> {
    if ((await this.refresh()).files.get(name) !== text) await this.#set(name, text, requestId);
  }

  async remove(name: string, requestId?: string): Promise<boolean> {
    // Even the removal of a schema that does not exist goes through Raft, name and all.
    if (name.length > limits.schemaNameLength) {
      throw new LimitExceededError(`A schema's name has at most ${limits.schemaNameLength} characters.`);
    }
    return this.#set(name, undefined, requestId);
  }

  async #set(name: string, text: string | undefined, requestId: string | undefined): Promise<boolean> {
    const outcome = await this.#administration.commit(requestId, ({ schemas, schemasVersion }) => {
      const files = new Map(schemas);
      if (text === undefined) files.delete(name);
      else files.set(name, text);
      SchemaSet.compile(files);
      return { type: 'setSchema', name, text, schemasVersion };
    });
    return outcome === 'done';
  }
}
