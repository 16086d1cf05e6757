import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { JSON_TYPE } from '../../../proto/values/wrapped.ts';
import { invalid, quoted } from '../syntax/refusals.ts';
import type { Path, Place } from '../syntax/tree.ts';
import type { Catalog } from './catalog.ts';
import { Fields } from './fields.ts';
import type { EntryType } from './plan.ts';
import { jsonRoles, type Roles, SchemaRoles } from './roles.ts';

const LISTED_TYPES = 20;

/** What FROM names: a message type, or JSON objects. */
export interface Entity {
  readonly type: EntryType;
  /** Whether its schema has a field of this name. */
  declares(name: string): boolean;
  field(names: readonly string[], place: Place): Roles;
}

export function entityOf({ names, place }: Path, catalog: Catalog): Entity {
  const { schemas, analyzers } = catalog;
  const name = names.join('.');
  const type = name === JSON_TYPE ? undefined : schemas.message(name);
  if (type) {
    const fields = new Fields(type, schemas);
    return {
      type: fields.entryType,
      declares: (first) => fields.has(first),
      field: (path, at) => new SchemaRoles(fields.locate(path, at), fields.entryType, analyzers, at),
    };
  }
  if (name !== JSON_TYPE && name.toLowerCase() !== 'json') {
    throw invalid(`Unknown type ${quoted(name)}`, place, typeAdvice(name, schemas));
  }
  return {
    type: { name: JSON_TYPE, id: undefined },
    declares: () => false,
    field: (path) => jsonRoles(path, analyzers),
  };
}

function typeAdvice(name: string, schemas: SchemaSet): string {
  const known = [...schemas.messageNames];
  const simpleName = (fullName: string): string => fullName.slice(fullName.lastIndexOf('.') + 1).toLowerCase();
  const namesake = known.find((candidate) => simpleName(candidate) === simpleName(name));
  if (namesake) return ` Did you mean '${namesake}'?`;
  const shown = [...known.slice(0, LISTED_TYPES), ...(known.length > LISTED_TYPES ? ['…'] : [])].join(', ');
  const types = known.length === 0 ? 'none is registered' : `the registered ones are ${shown}`;
  const near = didYouMean(name, known);
  const otherwise = near ? '' : ' For objects without a schema, write FROM json.';
  return `${near} FROM takes a message type, not a cache, and ${types}.${otherwise}`;
}
