import type protobuf from 'protobufjs';
import type { CacheDefinition } from '../../../proto/cache-settings.ts';
import { InvalidArgumentError, LimitExceededError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { EmbeddedMapping, FieldMapping } from '../../../proto/schema/mapping.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';

type Members = [name: string, description: object][];

/** What a cache's index holds of each registered entity, in the form of Infinispan's index metamodel. */
export function metamodelOf({ name, indexing }: CacheDefinition, schemas: SchemaSet): object[] {
  if (indexing === undefined) {
    throw new InvalidArgumentError(`The cache '${name}' has no index. For one, create a cache with 'indexing'.`);
  }
  // Types that embed one another describe a tree that grows exponentially with its depth.
  let room: number = limits.metamodelFields;

  function fieldsOf(type: protobuf.Type, depth: number, inList: boolean, objects: Members = []): object {
    const values: Members = [];
    for (const [field, mapping] of schemas.mappingOf(type).fields) {
      if (--room < 0) throw new LimitExceededError(`The metamodel has more than ${limits.metamodelFields} fields.`);
      const repeated = mapping.kind !== 'vector' && mapping.field?.repeated === true;
      const common = { 'multi-valued': repeated, 'multi-valued-in-root': repeated || inList };
      if (mapping.kind !== 'embedded') values.push([field, { ...common, ...describeValue(mapping) }]);
      else if (depth > 0) objects.push([field, { ...common, ...describeObject(mapping, depth, repeated || inList) }]);
    }
    const grouped = (members: Members): object | undefined =>
      members.length > 0 ? Object.fromEntries(members) : undefined;
    return { 'value-fields': grouped(values), 'object-fields': grouped(objects) };
  }

  function describeObject({ field, nested, includeDepth }: EmbeddedMapping, depth: number, inList: boolean): object {
    return { nested, ...fieldsOf(field.resolvedType as protobuf.Type, Math.min(depth, includeDepth) - 1, inList) };
  }

  return (indexing.entities ?? schemas.indexedNames).flatMap((entity) => {
    const type = schemas.message(entity);
    if (type === undefined) return [];
    const { key } = schemas.mappingOf(type);
    const single = { 'multi-valued': false, 'multi-valued-in-root': false, nested: false };
    const keys: Members = key
      ? [[key.propertyName, { ...single, ...fieldsOf(key.type, key.includeDepth - 1, false) }]]
      : [];
    return { 'entity-name': entity, 'index-name': entity, ...fieldsOf(type, limits.queryDepth, false, keys) };
  });
}

/** Any field can be sorted, projected or aggregated, indexed or not, so those attributes of Infinispan's are left out. */
function describeValue(mapping: Exclude<FieldMapping, EmbeddedMapping>): object {
  const common = { type: mapping.kind === 'point' ? 'point' : mapping.field.type, searchable: mapping.indexed };
  switch (mapping.kind) {
    case 'basic':
      return { ...common, normalizer: mapping.normalizer };
    case 'text':
      return { ...common, analyzer: mapping.analyzer, 'search-analyzer': mapping.searchAnalyzer };
    case 'vector':
      return { ...common, dimension: mapping.dimension, similarity: mapping.similarity };
    case 'point':
      return common;
  }
}
