import type protobuf from 'protobufjs';
import type { Similarity } from './similarity.ts';

/** What the annotations in a message's comments say about searching it. */
export interface TypeMapping {
  /** Whether it is `@Indexed`. */
  readonly indexed: boolean;
  readonly key: KeyMapping | undefined;
  /** By the name that queries use: the field's own, an annotation's `name`, or the `fieldName` of a `@GeoPoint`. */
  readonly fields: ReadonlyMap<string, FieldMapping>;
}

/** The entry's key is a message, whose fields queries reach under `propertyName`. */
export interface KeyMapping {
  readonly type: protobuf.Type;
  readonly propertyName: string;
  readonly includeDepth: number;
}

export type FieldMapping = BasicMapping | TextMapping | VectorMapping | EmbeddedMapping | PointMapping;

interface Mapping {
  /** Whether an index should hold it: it is searchable, sortable or aggregable. Queries may use it either way. */
  readonly indexed: boolean;
}

/** `@Basic`, `@Keyword` and `@Decimal`. */
export interface BasicMapping extends Mapping {
  readonly kind: 'basic';
  readonly field: protobuf.Field;
  /** The literal that comparisons see in place of null. */
  readonly nullAs: string | undefined;
  readonly normalizer: string | undefined;
  /** The decimal places that comparisons see. */
  readonly decimalScale: number | undefined;
}

export interface TextMapping extends Mapping {
  readonly kind: 'text';
  readonly field: protobuf.Field;
  readonly analyzer: string;
  readonly searchAnalyzer: string;
  readonly norms: boolean;
}

export interface VectorMapping extends Mapping {
  readonly kind: 'vector';
  /** `repeated float` or `bytes`. */
  readonly field: protobuf.Field;
  readonly element: 'float' | 'byte';
  readonly dimension: number;
  readonly similarity: Similarity;
  readonly beamWidth: number;
  readonly maxConnections: number;
}

export interface EmbeddedMapping extends Mapping {
  readonly kind: 'embedded';
  readonly field: protobuf.Field;
  /** Whether a JOIN ties conditions to one element. */
  readonly nested: boolean;
  readonly includeDepth: number;
}

export interface PointMapping extends Mapping {
  readonly kind: 'point';
  /** The `LatLng` of a `@GeoField`. Absent for a `@GeoPoint`, whose coordinates lie in the annotated message itself. */
  readonly field: protobuf.Field | undefined;
  readonly latitude: protobuf.Field;
  readonly longitude: protobuf.Field;
}
