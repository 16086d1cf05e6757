import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import type { Analyzers } from '../text/analyzers.ts';

/** What gives the names in a query their meaning. */
export interface Catalog {
  readonly schemas: SchemaSet;
  readonly analyzers: Analyzers;
}
