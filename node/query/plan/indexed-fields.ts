import type protobuf from 'protobufjs';
import { InvalidQueryError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { FieldMapping } from '../../../proto/schema/mapping.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import type { Place } from '../syntax/tree.ts';
import type { Catalog } from './catalog.ts';
import { Fields } from './fields.ts';
import type { EntryType, FieldTerm } from './plan.ts';
import { type Roles, SchemaRoles } from './roles.ts';

/** For refusals that nobody is shown. */
const NOWHERE: Place = { line: 1, column: 1 };

export interface IndexedFields {
  readonly entryType: EntryType;
  readonly fields: readonly FieldTerm[];
}

interface Embedding {
  readonly type: protobuf.Type;
  readonly names: readonly string[];
  /** How many more levels of embedded messages are included. */
  readonly levels: number;
}

/** The terms that an index of the entity should hold. There are none until its schema is registered. */
export function indexedFieldsOf(typeName: string, { schemas, analyzers }: Catalog): IndexedFields {
  const type = schemas.message(typeName);
  if (!type) return { entryType: { name: typeName, id: undefined }, fields: [] };
  const fields = new Fields(type, schemas);
  const { entryType } = fields;
  const terms = new Map<string, FieldTerm>();
  for (const [names, mapping] of indexedPaths(type, schemas)) {
    try {
      const roles = new SchemaRoles(fields.locate(names, NOWHERE), entryType, analyzers, NOWHERE);
      for (const term of searched(roles, mapping)) if (!terms.has(term.signature)) terms.set(term.signature, term);
    } catch (error) {
      // Its annotation names an analyzer that the cache lacks, say. A query that uses the field is told so.
      if (!(error instanceof InvalidQueryError)) throw error;
    }
  }
  return { entryType, fields: [...terms.values()] };
}

/** Breadth first, so that the fields nearest the top are kept when a recursive type has too many. */
function* indexedPaths(root: protobuf.Type, schemas: SchemaSet): Generator<[string[], FieldMapping], void> {
  const { key } = schemas.mappingOf(root);
  const queue: Embedding[] = [{ type: root, names: [], levels: limits.queryDepth - 1 }];
  if (key && key.includeDepth > 0) {
    queue.push({
      type: key.type,
      names: [key.propertyName],
      levels: Math.min(key.includeDepth, limits.queryDepth) - 1,
    });
  }
  let room = limits.indexedFields;
  for (const { type, names, levels } of queue) {
    for (const [name, mapping] of schemas.mappingOf(type).fields) {
      if (!mapping.indexed) continue;
      if (room-- === 0) return;
      const path = [...names, name];
      if (mapping.kind !== 'embedded') yield [path, mapping];
      else if (Math.min(levels, mapping.includeDepth) > 0) {
        const inner = mapping.field.resolvedType as protobuf.Type;
        queue.push({ type: inner, names: path, levels: Math.min(levels, mapping.includeDepth) - 1 });
      }
    }
  }
}

function searched(roles: Roles, mapping: FieldMapping): FieldTerm[] {
  if (mapping.kind === 'text') return [roles.text()!];
  if (mapping.kind === 'vector') return [roles.vector()!].filter((term) => !term.repeated);
  const compared = roles.compared();
  if (compared.type.kind === 'message') return [];
  // On a keyword without a normalizer, `:` is mostly an equality, which is not worth a second index.
  const text = mapping.kind === 'basic' && mapping.normalizer !== undefined ? roles.text() : undefined;
  return text ? [compared, text] : [compared];
}
