import type protobuf from 'protobufjs';
import { limits } from '../limits.ts';
import { didYouMean } from '../suggest.ts';
import type { Annotation, Vocabulary } from './annotations.ts';
import type { EmbeddedMapping, FieldMapping } from './mapping.ts';
import { COMMONS } from './protostream.ts';
import { integerRanges, isIntegerType } from './scalar-types.ts';
import { SIMILARITIES } from './similarity.ts';

const BASIC = ['name', 'searchable', 'projectable', 'sortable', 'aggregable', 'indexNullAs'];

/** The annotations of a field. Their attributes and defaults are those of Infinispan 16. */
export const FIELD_ANNOTATIONS: Vocabulary = new Map(
  Object.entries({
    Basic: BASIC,
    Decimal: [...BASIC, 'decimalScale'],
    Keyword: [...BASIC, 'normalizer', 'norms'],
    Text: ['name', 'searchable', 'projectable', 'analyzer', 'searchAnalyzer', 'norms', 'termVector'],
    Vector: [
      'name',
      'searchable',
      'projectable',
      'indexNullAs',
      'dimension',
      'similarity',
      'beamWidth',
      'maxConnections',
    ],
    Embedded: ['name', 'includeDepth', 'structure'],
    GeoField: ['name', 'projectable', 'sortable'],
    Latitude: ['fieldName'],
    Longitude: ['fieldName'],
    Field: ['name', 'index', 'store', 'analyze', 'analyzer', 'indexNullAs'],
    IndexedField: ['index', 'store'],
    SortableField: [],
    Analyzer: ['definition'],
  }),
);

export const DEFAULT_INCLUDE_DEPTH = 3;
const DEFAULT_ANALYZER = 'standard';
const BIG_NUMBERS = [`.${COMMONS}.BigDecimal`, `.${COMMONS}.BigInteger`];
/** The messages that queries take for one value. */
const COMMON_TYPES = [
  ...BIG_NUMBERS,
  ...'UUID Date Instant LocalDate LocalTime LocalDateTime ZonedDateTime'
    .split(' ')
    .map((name) => `.${COMMONS}.${name}`),
  '.google.protobuf.Timestamp',
];
const YES_OR_NO = ['YES', 'NO'];
const TERM_VECTORS = [
  ...YES_OR_NO,
  ...['OFFSETS', 'POSITIONS', 'POSITIONS_OFFSETS', 'POSITIONS_PAYLOADS', 'POSITIONS_OFFSETS_PAYLOADS'].map(
    (parts) => `WITH_${parts}`,
  ),
];
/** How Java spells "leave null alone", since an attribute cannot be null. */
const NO_NULL_MARKER = ['__Infinispan_indexNullAs_doNotIndexNull', '__DO_NOT_INDEX_NULL__'];

/** Turns the annotations of one field into mappings. */
export class FieldMapper {
  readonly #field: protobuf.Field;
  readonly #annotations: readonly Annotation[];
  readonly #ignore: (what: string) => void;

  /** `ignore` is told of what is accepted and has no effect. */
  constructor(field: protobuf.Field, annotations: readonly Annotation[], ignore: (what: string) => void) {
    this.#field = field;
    this.#annotations = annotations;
    this.#ignore = ignore;
  }

  /** Undefined for an annotation that only qualifies another. */
  map(annotation: Annotation): FieldMapping | undefined {
    // Projections read the entry, so every field is projectable whatever this says.
    annotation.boolean('projectable', false);
    switch (annotation.name) {
      case 'Basic':
        return this.#basicOrEmbedded(annotation, isIndexed(annotation));
      case 'Decimal':
        return this.#decimal(annotation);
      case 'Keyword':
        return this.#keyword(annotation);
      case 'Text':
        return this.#text(annotation);
      case 'Vector':
        return this.#vector(annotation);
      case 'Embedded':
        return this.#embedded(annotation);
      case 'GeoField':
        return this.#geoField(annotation);
      case 'Field':
        return this.#olderField(annotation);
      case 'IndexedField':
        annotation.boolean('store', true);
        return this.#basicOrEmbedded(annotation, annotation.boolean('index', true) || this.#has('SortableField'));
      case 'SortableField':
        // It says no more than that an index should hold the field.
        return this.#annotations.length === 1 ? this.#basicOrEmbedded(annotation, true) : undefined;
      case 'Analyzer':
        if (!this.#has('Field')) throw annotation.error('goes with @Field. Otherwise write @Text(analyzer = "…").');
        return undefined;
      default:
        this.#require(annotation, isReal(this.#field) && !this.#field.repeated, 'a double or a float');
        return undefined;
    }
  }

  #basicOrEmbedded(annotation: Annotation, indexed: boolean): FieldMapping {
    const field = this.#field;
    if (messageOf(field) === undefined || COMMON_TYPES.includes(field.type)) return this.#basic(annotation, indexed);
    if (this.#nullMarker(annotation) !== undefined) this.#ignore('indexNullAs of a message');
    return { kind: 'embedded', field, indexed, nested: false, includeDepth: DEFAULT_INCLUDE_DEPTH };
  }

  #basic(annotation: Annotation, indexed: boolean, normalizer?: string, decimalScale?: number): FieldMapping {
    const nullAs = this.#nullMarker(annotation);
    const wanted = nullAs === undefined ? undefined : mismatch(this.#field, nullAs);
    if (wanted !== undefined) throw annotation.error(`of '${this.#field.name}' needs 'indexNullAs' to hold ${wanted}`);
    return { kind: 'basic', field: this.#field, indexed, nullAs, normalizer, decimalScale };
  }

  #decimal(annotation: Annotation): FieldMapping {
    const scaled = isBigNumber(this.#field);
    this.#require(annotation, scaled || isReal(this.#field), 'a BigDecimal, a BigInteger, a double or a float');
    const scale = annotation.integer('decimalScale', -limits.decimalScale, limits.decimalScale);
    if (!scaled && scale !== undefined) this.#ignore(`decimalScale of a ${this.#field.type}`);
    return this.#basic(annotation, isIndexed(annotation), undefined, scaled ? (scale ?? 2) : undefined);
  }

  #keyword(annotation: Annotation): FieldMapping {
    const { type, resolvedType } = this.#field;
    const normalizer = annotation.string('normalizer') || undefined;
    const isName = type === `.${COMMONS}.UUID` || (resolvedType !== null && 'values' in resolvedType);
    this.#require(annotation, type === 'string' || (isName && normalizer === undefined), 'a string');
    if (annotation.boolean('norms', false)) this.#ignore('norms of a @Keyword');
    return this.#basic(annotation, isIndexed(annotation), normalizer);
  }

  #text(annotation: Annotation): FieldMapping {
    this.#require(annotation, this.#field.type === 'string', 'a string');
    if (annotation.choice('termVector', TERM_VECTORS, 'NO') !== 'NO') this.#ignore('termVector');
    const analyzer = annotation.string('analyzer') || DEFAULT_ANALYZER;
    return {
      kind: 'text',
      field: this.#field,
      indexed: isIndexed(annotation),
      analyzer,
      searchAnalyzer: annotation.string('searchAnalyzer') || analyzer,
      norms: annotation.boolean('norms', true),
    };
  }

  #vector(annotation: Annotation): FieldMapping {
    const field = this.#field;
    this.#require(annotation, field.type === (field.repeated ? 'float' : 'bytes'), 'repeated float, or bytes');
    const dimension = annotation.integer('dimension', 1, limits.vectorDimension);
    if (dimension === undefined)
      throw annotation.error(`of '${field.name}' needs a dimension: @Vector(dimension = 3).`);
    if (this.#nullMarker(annotation) !== undefined) this.#ignore('indexNullAs of a @Vector');
    return {
      kind: 'vector',
      field,
      indexed: isIndexed(annotation),
      element: field.repeated ? 'float' : 'byte',
      dimension,
      similarity: annotation.choice('similarity', SIMILARITIES, 'L2'),
      beamWidth: annotation.integer('beamWidth', 1, limits.vectorBeamWidth) ?? 512,
      maxConnections: annotation.integer('maxConnections', 2, limits.vectorConnections) ?? 16,
    };
  }

  #embedded(annotation: Annotation): EmbeddedMapping {
    this.#require(annotation, messageOf(this.#field) !== undefined, 'a message');
    return {
      kind: 'embedded',
      field: this.#field,
      indexed: true,
      nested: annotation.choice('structure', ['NESTED', 'FLATTENED'], 'NESTED') === 'NESTED',
      includeDepth: annotation.integer('includeDepth', 0, limits.includeDepth) ?? DEFAULT_INCLUDE_DEPTH,
    };
  }

  #geoField(annotation: Annotation): FieldMapping {
    const { latitude, longitude } = messageOf(this.#field)?.fields ?? {};
    const fits = [latitude, longitude].every((field) => field !== undefined && isReal(field) && !field.repeated);
    this.#require(annotation, fits, 'a google.type.LatLng');
    return {
      kind: 'point',
      field: this.#field,
      indexed: isIndexed(annotation),
      latitude: latitude!,
      longitude: longitude!,
    };
  }

  #olderField(annotation: Annotation): FieldMapping {
    const says = (attribute: string, fallback: string): boolean =>
      annotation.choice(attribute, YES_OR_NO, fallback) === 'YES';
    const [searchable, stored, analyzed] = [says('index', 'YES'), says('store', 'NO'), says('analyze', 'NO')];
    const named = [...annotation.nested('analyzer', 'Analyzer'), ...this.#annotations]
      .map((other) => (other.name === 'Analyzer' ? other.string('definition') : undefined))
      .find(Boolean);
    if (!analyzed && named !== undefined) {
      throw annotation.error(`of '${this.#field.name}' has an analyzer, so it needs analyze = Analyze.YES.`);
    }
    if (!analyzed || this.#field.type !== 'string') {
      if (analyzed) this.#ignore('analyze of what is not a string');
      // A stored field counts as sortable.
      return this.#basicOrEmbedded(annotation, searchable || stored || this.#has('SortableField'));
    }
    if (this.#nullMarker(annotation) !== undefined) this.#ignore('indexNullAs of an analyzed field');
    const analyzer = named ?? DEFAULT_ANALYZER;
    return { kind: 'text', field: this.#field, indexed: searchable, analyzer, searchAnalyzer: analyzer, norms: true };
  }

  #nullMarker(annotation: Annotation): string | undefined {
    const marker = annotation.string('indexNullAs');
    return marker !== undefined && NO_NULL_MARKER.includes(marker) ? undefined : marker;
  }

  #has(name: string): boolean {
    return this.#annotations.some((annotation) => annotation.name === name);
  }

  #require(annotation: Annotation, fits: boolean, wanted: string): void {
    if (fits) return;
    const { name, repeated, type } = this.#field;
    const actual = `${repeated ? 'repeated ' : ''}${type.replace(/^\./, '')}`;
    throw annotation.error(`does not fit field '${name}' (${actual}). It is for ${wanted}.`);
  }
}

function isIndexed(annotation: Annotation): boolean {
  const uses = ['searchable', 'sortable', 'aggregable'].map((use) => annotation.boolean(use, use === 'searchable'));
  return uses.includes(true);
}

function messageOf({ resolvedType }: protobuf.Field): protobuf.Type | undefined {
  return resolvedType !== null && 'fields' in resolvedType ? resolvedType : undefined;
}

const isReal = ({ type }: protobuf.Field): boolean => type === 'double' || type === 'float';
const isBigNumber = ({ type }: protobuf.Field): boolean => BIG_NUMBERS.includes(type);

/** Says what the field holds, if `literal` is no such value. */
function mismatch(field: protobuf.Field, literal: string): string | undefined {
  const { type, resolvedType } = field;
  if (resolvedType !== null && 'values' in resolvedType) {
    const names = Object.keys(resolvedType.values);
    if (names.includes(literal) || /^-?\d{1,9}$/.test(literal)) return undefined;
    return `a value of ${type.slice(1)}.${didYouMean(literal, names)}`;
  }
  if (isIntegerType(type)) {
    const [least, greatest] = integerRanges[type];
    const fits = /^[+-]?\d{1,20}$/.test(literal) && BigInt(literal) >= least && BigInt(literal) <= greatest;
    return fits ? undefined : `a whole number from ${least} to ${greatest}.`;
  }
  if (type === 'bool') return /^(?:true|false)$/i.test(literal) ? undefined : 'true or false.';
  const isNumber = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,3})?$/i.test(literal);
  return (isReal(field) || isBigNumber(field)) && !isNumber ? 'a number.' : undefined;
}
