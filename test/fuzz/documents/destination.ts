import { SchemaSet } from '../../../proto/schema/schema-set.ts';

/** Stands in for a cluster that starts empty, and keeps the values that a load or a restore sends it. */
export class Destination {
  readonly values: Uint8Array[] = [];
  schemas = SchemaSet.empty;

  async refreshSchemas() {
    return this.schemas;
  }

  async registerSchema(name: string, text: string) {
    this.schemas = SchemaSet.compile(new Map(this.schemas.files).set(name, text));
  }

  async listCaches() {
    return [];
  }

  async createCache() {}

  cache() {
    return {
      put: async (_, value) => this.values.push(value),
      putAll: async (batch) => {
        for (const [, value] of batch) this.values.push(value);
      },
      size: async () => this.values.length,
    };
  }
}
