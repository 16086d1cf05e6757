import assert from 'node:assert/strict';
import { QueryEngine } from '../../../node/query/engine.ts';
import { InvalidSchemaError, LimitExceededError } from '../../../proto/errors.ts';
import { incompatibilities } from '../../../proto/schema/compatibility.ts';
import { FIELD_ANNOTATIONS } from '../../../proto/schema/field-mappings.ts';
import { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { wellKnownFiles } from '../../../proto/schema/well-known.ts';
import { layoutOf } from '../../../proto/values/layout.ts';
import { SUBJECTS } from '../../interop/subjects/index.ts';
import { Schema } from '../../simulation/queries/schema.ts';
import type { SeededRandom } from '../../simulation/world/random.ts';
import { TextMutator } from '../mutation/text.ts';
import type { Entry } from '../target.ts';

/** What the other schemas leave out of the language. */
const RARITIES = [
  `syntax = "proto2"; package a.b; import public "base.proto"; import "google/protobuf/timestamp.proto";
  option java_package = "x" 'y'; option (custom).deep = { a: 1 b: [2, 3] c { d: "e" } };
  // @TypeId(70000)
  message Outer {
    reserved 20, 30 to 40, 1000 to max; reserved "gone";
    enum Kind { option allow_alias = true; A = 0; B = 0; C = -0x10 [deprecated = true]; reserved 5 to 7; }
    message Inner { optional Outer back = 1; optional .a.b.Outer.Kind kind = 2 [default = C]; }
    optional string text = 1 [default = "a\\n\\x41\\101\\u00e9", json_name = "t"];
    optional bytes blob = 2 [default = "\\377"]; optional double real = 3 [default = -inf];
    optional uint64 big = 4 [default = 18446744073709551615]; optional bool flag = 5 [default = true];
    repeated sint32 packed = 6 [packed = true]; map<string, Inner> named = 7;
    oneof choice { base.Base base = 8; google.protobuf.Timestamp at = 9; }
  }
  service Shop { rpc Buy (Outer) returns (stream Outer.Inner) { option deprecated = true; } }`,
  `syntax = "proto2"; message Open { extensions 100 to 199; optional int32 id = 1; }
  extend Open { optional string more = 100; }`,
  'syntax = "proto2"; message Old { optional group Part = 1 { optional int32 id = 2; } }',
  'edition = "2023"; message New { int32 id = 1 [features.field_presence = IMPLICIT]; }',
  `syntax = "proto3"; import "base.proto";
  /** @Indexed(keyEntity = "base.Base", keyPropertyName = "k", keyIncludeDepth = 2) @Analyzer(definition = "standard") */
  message Legacy {
    /** @Field(index = Index.YES, store = Store.NO, analyze = Analyze.YES, analyzer = @Analyzer(definition = "keyword")) */
    string a = 1;
    /* @IndexedField(index = true, store = false) @SortableField */
    int64 b = 2;
    /** @Embedded(includeDepth = 3, structure = Structure.NESTED) */
    repeated Legacy c = 3;
    /** @Text(name = "d1", termVector = WITH_OFFSETS) @Keyword(name = "d2", indexNullAs = "none") */
    string d = 4;
  }`,
];
const BASE = 'syntax = "proto3"; package base; message Base { /** @Basic */ int32 id = 1; }';
const CORPUS = [...RARITIES, ...RARITIES, ...SUBJECTS.map(({ schema }) => schema), ...wellKnownFiles.values()];
const mutator = new TextMutator(CORPUS, { words: [...FIELD_ANNOTATIONS].flat(2), longest: 1_000_000 });

const TYPES = ['string', 'string', 'int32', 'int64', 'double', 'float', 'bool', 'bytes', 'M', 'E', 'base.Base'];
const VALUES = `true false 0 1 3 -1 1.5 99999999999 "a" "" "1" "standard" "lowercase" "a.b" 'c' YES Index.NO NESTED
  COSINE {} {1,2} @Analyzer(definition="standard")`.split(/\s+/);

/** Any annotation with any of its attributes, on any kind of field. */
function drawAnnotated(random: SeededRandom): string {
  const annotation = () => {
    const [name, attributes] = random.pick([...FIELD_ANNOTATIONS]);
    const given = attributes.filter(() => random.chance(0.1)).map((one) => `${one} = ${random.pick(VALUES)}`);
    return given.length > 0 ? `@${name}(${given.join(', ')})` : `@${name}`;
  };
  const fields = Array.from({ length: random.int(1, 2) }, (_, at) => {
    const comment = at === 0 ? `/** ${annotation()} ${random.chance(0.1) ? annotation() : ''} */` : '/** @Basic */';
    return `${comment}\n${random.pick(['optional', 'repeated'])} ${random.pick(TYPES)} f${at} = ${at + 1};`;
  });
  const text = `import "base.proto"; enum E { A = 0; }\n/** @Indexed */\nmessage M {\n${fields.join('\n')}\n}`;
  return random.chance(0.3) ? mutator.mutate(text, random) : text;
}

const engine = new QueryEngine();
const compile = (text: string) =>
  SchemaSet.compile(new Map(Object.entries({ 'base.proto': BASE, 'fuzz.proto': text })));

/** A node goes on to do all this with a schema that it has accepted, and can no longer refuse it. */
function check(schemas: SchemaSet, text: string): void {
  assert.deepEqual([...incompatibilities(schemas, compile(text))], []);
  for (const name of schemas.messageNames) layoutOf(schemas.message(name));
  engine.layoutOf({}, schemas);
}

const common = { parse: compile, check, refusals: [InvalidSchemaError, LimitExceededError] };

export const entries: Entry[] = [
  { name: 'generated schemas', draw: (random) => mutator.mutate(new Schema(random).text(random), random), ...common },
  { name: 'written schemas', draw: (random) => mutator.mutate(random.pick(CORPUS), random), ...common },
  {
    name: 'changes to a schema',
    draw(random) {
      const before = random.pick(CORPUS);
      return { before, after: mutator.mutate(before, random) };
    },
    parse: ({ before, after }) => [...incompatibilities(compile(before), compile(after))],
    refusals: common.refusals,
  },
  { name: 'annotations', draw: drawAnnotated, ...common },
];
