// A query as the generator and the naive evaluator know it. Each part carries its own Ickle in `text`.
import type { Field, Message } from './schema.ts';

export interface FieldTerm {
  readonly kind: 'field';
  readonly text: string;
  readonly field: Field;
  /** From the element that `alias` stands for. */
  readonly path: readonly Field[];
  readonly alias: string;
  /** From the entry. */
  readonly fullPath: readonly Field[];
}

export type Term =
  | FieldTerm
  | { readonly kind: 'entry' | 'score'; readonly text: string }
  | { readonly kind: 'distance'; readonly text: string; point: FieldTerm; from: Point; metres: number }
  | { readonly kind: 'COUNT' | 'DISTINCT' | 'SUM' | 'AVG' | 'MIN' | 'MAX'; readonly text: string; of?: FieldTerm };

export type Point = { readonly latitude: number; readonly longitude: number };
export type End = { readonly value: unknown; readonly inclusive: boolean };

export type Shape =
  | { kind: 'circle'; centre: Point; metres: number }
  | { kind: 'box'; top: number; left: number; bottom: number; right: number }
  /** Its longitudes run on past 180, so that it is an ordinary polygon in the plane. */
  | { kind: 'polygon'; vertices: Point[] };

export type Search =
  | { kind: 'phrase' | 'fuzzy'; words: string; distance: number }
  | { kind: 'pattern'; pattern: RegExp }
  | { kind: 'span'; low?: End; high?: End };

export type Condition = { readonly text: string } & (
  | { readonly kind: 'and' | 'or' | 'not'; parts: Condition[] }
  | { readonly kind: 'null'; term: Term }
  | { readonly kind: 'in'; term: Term; values: unknown[] }
  | { readonly kind: 'range'; term: Term; low?: End; high?: End }
  /** Its pieces are text, and the wildcards as `{ any: true }` or `{ any: false }`. */
  | { readonly kind: 'like'; term: FieldTerm; pieces: (string | { any: boolean })[] }
  | { readonly kind: 'within'; term: FieldTerm; shape: Shape }
  | { readonly kind: 'search'; term: FieldTerm; search: Search; boost: number }
);

export interface Join {
  readonly alias: string;
  readonly over: FieldTerm;
}

export interface Query {
  readonly text: string;
  readonly params: Record<string, unknown>;
  readonly type: Message;
  readonly deletes?: boolean;
  /** Empty for whole entries. */
  readonly select: readonly Term[];
  readonly distinct?: boolean;
  readonly joins: readonly Join[];
  readonly where?: Condition;
  readonly nearest?: { readonly term: FieldTerm; readonly vector: readonly number[]; readonly k: number };
  /** An index may answer it from a graph, and miss a neighbour. */
  readonly approximate: boolean;
  /** Present, though perhaps empty, if it aggregates. */
  readonly groupBy?: readonly FieldTerm[];
  readonly having?: Condition;
  readonly orderBy: readonly { readonly term: Term; readonly descending: boolean }[];
  readonly offset: number;
  readonly maxResults?: number;
  readonly hitCountAccuracy?: number;
  /** It is read as a stream, in pages of this many rows. */
  readonly pageSize?: number;
}
