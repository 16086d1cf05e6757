import { expect, test } from 'vitest';
import { InvalidSchemaError } from '../../../../proto/errors.ts';
import { SchemaSet } from '../../../../proto/schema/schema-set.ts';

const COMMONS = 'org.infinispan.protostream.commons';
const HEAD = `syntax = "proto3"; package p; import "common-java-types.proto"; import "latlng.proto";
  message Key { string id = 1; } enum Colour { RED = 0; }\n`;
const compile = (text: string) => SchemaSet.compile(new Map([['a.proto', HEAD + text]]));
const mappingOf = (text: string) => {
  const schemas = compile(text);
  return schemas.mappingOf(schemas.message('p.A')!);
};
const withField = (comment: string, type: string) => `message A { /* ${comment} */ ${type} f = 1; int32 other = 2; }`;

test.each([
  '// Sold by ann@Text.org, who is no `@Basic` user.\n// @author Ann\n// @Text(analyzer = "simple",\n// norms = false)\nstring f = 1;',
  '/* Not @Indexed itself. It is @Text (analyzer="simple", norms=false), as {@link B} says. */ string f = 1;',
  '/**\n * @org.infinispan.api.annotations.indexing.Text(analyzer = "simple", norms = false)\n */\nstring f = 1;',
  '// The title.\nstring f = 1; // @Text(analyzer = "\\u0073imple", norms = false)\n',
])('an annotation is found among prose in any style of comment (%#)', (field) => {
  expect([...mappingOf(`message A {\n${field} }`).fields]).toMatchObject([
    ['f', { kind: 'text', indexed: true, analyzer: 'simple', searchAnalyzer: 'simple', norms: false }],
  ]);
});

test.each([
  ['@Basic (for now).', 'int32', { kind: 'basic', indexed: true, nullAs: undefined }],
  ['@Basic(searchable = false, projectable = true)', 'int32', { indexed: false }],
  ['@Basic(searchable = false, sortable = true, indexNullAs = "-1")', 'int32', { indexed: true, nullAs: '-1' }],
  ['@Basic', `${COMMONS}.UUID`, { kind: 'basic' }],
  ['@Basic', `${COMMONS}.BigDecimal`, { kind: 'basic', decimalScale: undefined }],
  ['@Decimal', `${COMMONS}.BigDecimal`, { kind: 'basic', decimalScale: 2 }],
  ['@Decimal', 'double', { kind: 'basic', decimalScale: undefined }],
  ['@Keyword(normalizer = "lowercase")', 'repeated string', { kind: 'basic', normalizer: 'lowercase' }],
  ['@Text(searchAnalyzer = "mine")', 'string', { analyzer: 'standard', searchAnalyzer: 'mine', norms: true }],
  ['@Vector(dimension = 3)', 'bytes', { element: 'byte', similarity: 'L2', beamWidth: 512, maxConnections: 16 }],
  ['@Vector(dimension = 3, similarity = VectorSimilarity.COSINE)', 'repeated float', { similarity: 'COSINE' }],
  ['@Embedded', 'repeated Key', { kind: 'embedded', nested: true, includeDepth: 3 }],
  ['@Embedded(structure = Structure.FLATTENED, includeDepth = 1)', 'Key', { nested: false, includeDepth: 1 }],
  ['@GeoField(sortable = true)', 'google.type.LatLng', { kind: 'point', latitude: { name: 'latitude' } }],
  ['@Field', 'string', { kind: 'basic', indexed: true }],
  ['@Field(index = Index.NO)', 'string', { indexed: false }],
  ['@Field(index = NO) @SortableField', 'string', { indexed: true }],
  ['@Field(store = Store.YES)', 'Key', { kind: 'embedded', nested: false }],
  ['@Field(analyze = Analyze.YES)', 'string', { kind: 'text', analyzer: 'standard' }],
  ['@Field(analyze = Analyze.YES) @Analyzer(definition = "x")', 'string', { analyzer: 'x' }],
  ['@Field(analyze = YES, analyzer = @Analyzer(definition = "y"))', 'string', { analyzer: 'y' }],
  ['@IndexedField(index = false, store = true)', 'bool', { kind: 'basic', indexed: false }],
])('%s on %s has the meaning and the defaults that it has in Infinispan', (comment, type, expected) => {
  expect(mappingOf(withField(comment, type)).fields.get('f')).toMatchObject(expected);
});

test('one field is mapped under several names', () => {
  const { fields } = mappingOf(withField('@Text @Keyword(name = "exact") @Fields({@Field(name = "old")})', 'string'));
  expect([...fields].map(([name, { kind }]) => `${name} ${kind}`)).toEqual(['f text', 'exact basic', 'old basic']);
});

test('a message declares its key and its points', () => {
  const schemas = compile(`
    /** @Indexed(keyEntity = "p.Key", keyPropertyName = "k")
     * @GeoPoints({@GeoPoint(fieldName = "from"), @GeoPoint(fieldName = "to", sortable = true)}) */
    message A {
      /* @Latitude(fieldName = "from") */ double a = 1; /* @Longitude(fieldName = "from") */ double b = 2;
      /* @Latitude(fieldName = "to") */ float c = 3; /* @Longitude(fieldName = "to") */ float d = 4;
    }
    /* @Indexed(false) */ message B {}
    /* @Indexed(enabled = false) */ message C {}`);
  const { key, fields } = schemas.mappingOf(schemas.message('p.A')!);
  expect(schemas.indexedNames).toEqual(['p.A']);
  expect(key).toMatchObject({ type: { name: 'Key' }, propertyName: 'k', includeDepth: 3 });
  expect(fields.get('to')).toMatchObject({ field: undefined, latitude: { name: 'c' }, longitude: { name: 'd' } });
});

test('what has no effect is a warning', () => {
  const { warnings } = compile(`/* @Indexed(index = "i") */ ${withField('@Text(termVector = WITH_OFFSETS)', 'string')}
    /* @Indexed */ message B { int32 n = 1; }`);
  expect(warnings.map(({ message }) => message)).toEqual([
    "termVector has no effect ('f', line 3).",
    "The name of an index has no effect ('p.A', line 3).",
    "@Indexed without an annotated field has no effect ('p.B', line 4).",
  ]);
});

test.each([
  [
    withField('@Basic(sortabel = true)', 'int32'),
    "line 3: @Basic has no attribute 'sortabel'. Did you mean 'sortable'?",
  ],
  [withField('@Basic(sortable = yes)', 'int32'), 'true or false, not yes'],
  [withField('@Basic(sortable = true', 'int32'), 'before the comment ends'],
  [withField('@Basic(name = "x)', 'int32'), 'not closed'],
  [withField('@Basic(indexNullAs = "none")', 'int32'), 'a whole number'],
  [withField('@Basic(indexNullAs = "REDD")', 'Colour'), "Did you mean 'RED'?"],
  [withField('@Basic(name = "other")', 'int32'), "uses the name 'other', as a field of p.A does"],
  [withField('@Text @Keyword', 'string'), 'Give it another with name'],
  [withField('@Text(analyzer = simple)', 'string'), 'a string in double quotes'],
  [withField('@Text', 'int32'), "does not fit field 'f' (int32)"],
  [withField('@Embedded', 'string'), 'It is for a message'],
  [withField('@GeoField', 'Key'), 'LatLng'],
  [withField('@Vector', 'bytes'), 'needs a dimension'],
  [withField('@Vector(dimension = 0)', 'bytes'), 'from 1 to'],
  [withField('@Vector(dimension = 2)', 'repeated double'), 'repeated float, or bytes'],
  [withField('@Vector(dimension = 2, similarity = COSIN)', 'bytes'), "Did you mean 'COSINE'?"],
  [withField('@Field(analyzer = @Analyzer(definition = "x"))', 'string'), 'needs analyze = Analyze.YES'],
  [withField('@Indexed', 'string'), 'belongs on a message'],
  [
    `/* @GeoPoint(fieldName = "at") */ ${withField('@Latitude(fieldName = "ta")', 'double')}`,
    'fieldName of a @GeoPoint',
  ],
  [`/* @GeoPoint(fieldName = "at") */ ${withField('@Latitude', 'double')}`, 'needs a field with @Longitude'],
  ['/* @Indexed(keyEntity = "Key") */ message A {}', "Did you mean 'p.Key'?"],
  ['/* @Indexed(keyEntity = "p.Key") */ message A { string key = 1; }', 'Give it another with keyPropertyName'],
  ['/* @TypeId(65535) */ message A {}', 'is reserved'],
  [withField(`@Basic(name = ${'{'.repeat(500_000)}`, 'int32'), 'nested more than'],
  [withField('@Basic '.repeat(100_000), 'int32'), 'more than the limit'],
  [withField(`@Basic(name = "${'\\'.repeat(500_000)}`, 'int32'), 'not closed'],
])('a mistaken annotation is refused with its cause (%#)', (text, cause) => {
  expect(() => compile(text)).toThrow(
    expect.objectContaining({ name: InvalidSchemaError.name, message: expect.stringContaining(cause) }),
  );
});

test.each(['@a ', '@', ' ', 'a', '('])('a comment of very many %j is read to its end', (filler) => {
  expect(mappingOf(withField(`@Basic ${filler.repeat(100_000)} .`, 'int32')).fields.size).toBe(1);
});
