import { COMMON_TYPES_FILE, COMMONS } from '../schema/protostream.ts';
import { SchemaSet } from '../schema/schema-set.ts';

const BIT_SET_ID = 1013;

/** Compiled on first use, and never changed. */
let builtIn: SchemaSet | undefined;

/** The schemas in which to look for a type: ProtoStream's own are known even if no registered file imports them. */
export function schemasFor(type: string | number, registered: SchemaSet): SchemaSet {
  const isBuiltIn =
    typeof type === 'string' ? type.startsWith(COMMONS) : type === BIT_SET_ID && !registered.nameOfTypeId(type);
  if (!isBuiltIn || (typeof type === 'string' && (registered.message(type) ?? registered.enum(type))))
    return registered;
  builtIn ??= SchemaSet.compile(new Map([['built-in.proto', `syntax = "proto3"; import "${COMMON_TYPES_FILE}";`]]));
  return builtIn;
}
