import { hashOf } from '../hit-ratio-traces.ts';

export const DIMENSIONS = 128;
const CATEGORIES = 100;
export const MAX_PRICE = 100_000_000;
const FAMILY_SIZE = 10;
const SELLER_SIZE = 1000;
const VOCABULARY = 50_000;
const CLUSTERS = 100;
const CLUSTER_SPREAD = 0.5;

/** The fields and their numbers are those of the classes in QueryLoad.java. */
export const SCHEMA = `
syntax = "proto3";
package bench;

/** @Indexed */
message Product {
  int32 id = 1;
  /** @Keyword */
  string family = 2;
  /** @Basic */
  int32 seller = 3;
  /** @Keyword(aggregable = true, projectable = true) */
  string category = 4;
  /** @Basic(sortable = true, aggregable = true, projectable = true) */
  int32 price = 5;
  /** @Basic(aggregable = true, projectable = true) */
  double rating = 6;
  /** @Text */
  string description = 7;
}

/** @Indexed */
message Picture {
  int32 id = 1;
  /** @Vector(dimension = ${DIMENSIONS}) */
  repeated float embedding = 2;
}`;

export type Entry = readonly [key: string, value: object];

/** In [0, 1). Each use has a stream of its own, so any entry can be made without those before it. */
export function uniform(stream: number, index: number): number {
  return hashOf(index, stream) / 2 ** 31;
}

export const keyOf = (id: number): string => `item:${id}`;

/** A family has about 10 products and a seller about 1,000, however many `entries` there are. */
export function product(id: number, entries: number): Entry {
  const length = 10 + Math.floor(20 * uniform(1, id));
  const value = {
    _type: 'bench.Product',
    id,
    family: family(uniform(2, id), entries),
    seller: seller(uniform(3, id), entries),
    category: category(uniform(4, id)),
    price: 1 + Math.floor(MAX_PRICE * uniform(5, id)),
    rating: (1 + Math.floor(500 * uniform(6, id))) / 100,
    description: Array.from({ length }, (_, place) => word(VOCABULARY ** uniform(7, 32 * id + place))).join(' '),
  };
  return [keyOf(id), value];
}

export const family = (draw: number, entries: number): string => `family-${Math.floor((draw * entries) / FAMILY_SIZE)}`;
export const seller = (draw: number, entries: number): number => 1 + Math.floor((draw * entries) / SELLER_SIZE);
export const category = (draw: number): string => `category-${Math.floor(draw * CATEGORIES)}`;

/** The word of that rank, from 1. Drawing a rank whose logarithm is uniform gives Zipf's law. */
export function word(rank: number): string {
  return `w${Math.floor(rank).toString(36)}ord`;
}

/** A point scattered about one of the cluster centres. Queries take negative ids. */
export function vector(id: number): number[] {
  const cluster = Math.floor(CLUSTERS * uniform(8, id));
  return Array.from({ length: DIMENSIONS }, (_, axis) =>
    Math.fround(normal(9, cluster * DIMENSIONS + axis) + CLUSTER_SPREAD * normal(11, id * DIMENSIONS + axis)),
  );
}

export function picture(id: number): Entry {
  return [keyOf(id), { _type: 'bench.Picture', id, embedding: vector(id) }];
}

/** Takes two streams. */
function normal(stream: number, index: number): number {
  return Math.sqrt(-2 * Math.log(1 - uniform(stream, index))) * Math.cos(2 * Math.PI * uniform(stream + 1, index));
}
