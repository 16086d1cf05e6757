import type { IntegerType, ScalarType } from '../../proto/schema/scalar-types.ts';
import type { Similarity } from '../../proto/schema/similarity.ts';

/** A class with `@Message`. Stored values are read into `new Class()`. */
export type MessageClass<T extends object = object> = new () => T;

/** A class, or `() => Class` for one that is not defined yet, such as the one being declared. */
export type ClassReference = MessageClass | (() => MessageClass);

/** The options of `@Message`. */
export interface MessageOptions {
  /** Stored in each value in place of the name. Those below 65,536 are reserved. */
  readonly typeId?: number;
  /** `@Indexed`. With a `keyEntity`, queries reach the fields of the key too. */
  readonly indexed?:
    | boolean
    | { readonly keyEntity?: ClassReference; readonly keyPropertyName?: string; readonly keyIncludeDepth?: number };
  /** Points made of two `double` or `float` fields, by the name that queries use. */
  readonly geoPoints?: Readonly<Record<string, GeoPointOptions>>;
  /** Goes into the schema. It is never read as an annotation. */
  readonly comment?: string;
}

export interface GeoPointOptions {
  /** The name of a field. */
  readonly latitude: string;
  readonly longitude: string;
  readonly projectable?: boolean;
  readonly sortable?: boolean;
}

/** With `{ FICTION: 0, POETRY: 1 }` a property holds the names; with a numeric TypeScript enum, its members. */
export interface EnumType {
  /** The full name, such as `library.Genre`. */
  readonly enum: string;
  readonly values: Readonly<Record<string, number | string>>;
}

export interface CommonValues {
  BigInteger: bigint;
  BigDecimal: string;
  UUID: string;
  Date: Date;
  Instant: Date;
  LocalDate: string;
  LocalTime: string;
  LocalDateTime: string;
  ZonedDateTime: string;
  LatLng: { readonly latitude: number; readonly longitude: number };
}

/** A Protobuf scalar type, a common type, an enum, or another `@Message` class. */
export type FieldType = ScalarType | keyof CommonValues | EnumType | ClassReference;

type WideType = Extract<IntegerType, `${string}64`>;

/** What a property may hold in place of the usual. */
export interface Representations {
  number: number;
  Date: Date;
  Int8Array: Int8Array;
  Float32Array: Float32Array;
}

export type RepresentationOf<Type, Repeated> = Type extends WideType
  ? 'number' | 'Date'
  : Type extends 'bytes'
    ? 'Int8Array'
    : [Type, Repeated] extends ['float', true]
      ? 'Float32Array'
      : never;

type ElementOf<Type, As = undefined> = As extends keyof Representations
  ? Representations[As]
  : Type extends keyof CommonValues
    ? CommonValues[Type]
    : Type extends ScalarType
      ? ScalarOf<Type>
      : Type extends EnumType
        ? MemberOf<Type['values']>
        : Type extends MessageClass<infer Instance> | (() => MessageClass<infer Instance>)
          ? Instance
          : never;

type ScalarOf<Type> = Type extends WideType
  ? bigint
  : Type extends 'string'
    ? string
    : Type extends 'bool'
      ? boolean
      : Type extends 'bytes'
        ? Uint8Array
        : number;

/** Only the object of a TypeScript enum gives a string for a number. */
type MemberOf<Values> = Values extends Readonly<Record<number, never>> ? keyof Values : Values[keyof Values];

/** The type of the property that holds such a field. */
export type PropertyOf<Type, Repeated, As> = As extends 'Float32Array'
  ? Float32Array
  : Repeated extends true
    ? readonly ElementOf<Type, As>[]
    : ElementOf<Type, As>;

interface Searchable {
  /** What queries call it, if not the field's own name. A field with two annotations needs it on one. */
  readonly name?: string;
  readonly searchable?: boolean;
  readonly projectable?: boolean;
}

interface Basic extends Searchable {
  readonly sortable?: boolean;
  readonly aggregable?: boolean;
  readonly indexNullAs?: string;
}

type Only<Type, Fitting, Options> = Type extends Fitting ? Options : never;

/** The options of `@Field`. Those from `basic` on are index annotations, where `true` takes every default. */
export interface FieldOptions<Type = FieldType, Repeated = boolean, As = keyof Representations | undefined> {
  readonly repeated?: Repeated;
  /** A value without it is refused. */
  readonly required?: boolean;
  /** What the property holds, and queries see, when a stored value lacks the field. */
  readonly default?: Only<Type, ScalarType | EnumType, ElementOf<Type, As>>;
  /** For a 64-bit integer, `number` or `Date`. For bytes, `Int8Array`. For repeated floats, `Float32Array`. */
  readonly as?: As;
  /** Goes into the schema. It is never read as an annotation. */
  readonly comment?: string;

  readonly basic?: boolean | Basic;
  readonly keyword?: Only<
    Type,
    'string' | 'UUID' | EnumType,
    boolean | (Basic & { readonly normalizer?: string; readonly norms?: boolean })
  >;
  readonly text?: Only<
    Type,
    'string',
    boolean | (Searchable & { readonly analyzer?: string; readonly searchAnalyzer?: string; readonly norms?: boolean })
  >;
  readonly decimal?: Only<
    Type,
    'BigDecimal' | 'BigInteger' | 'double' | 'float',
    boolean | (Basic & { readonly decimalScale?: number })
  >;
  readonly vector?: Only<
    Type,
    'float' | 'bytes',
    Searchable & {
      readonly dimension: number;
      readonly similarity?: Similarity;
      readonly beamWidth?: number;
      readonly maxConnections?: number;
    }
  >;
  readonly embedded?: Only<
    Type,
    ClassReference,
    boolean | { readonly name?: string; readonly structure?: 'NESTED' | 'FLATTENED'; readonly includeDepth?: number }
  >;
  readonly geo?: Only<
    Type,
    'LatLng',
    boolean | { readonly name?: string; readonly projectable?: boolean; readonly sortable?: boolean }
  >;
}

/** It compiles only on a public instance property that holds a `Value`, or else null or undefined. */
export type FieldDecorator<Value> = <This, Property>(
  target: undefined,
  context: ClassFieldDecoratorContext<This, Property> & {
    readonly static: false;
    readonly private: false;
  } & ([NonNullable<Property>] extends [Value] ? unknown : { readonly 'the property must have the type': Value }),
) => void;
