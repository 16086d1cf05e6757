import { InvalidArgumentError } from '../../proto/errors.ts';
import { checkOptionNames } from '../../proto/options.ts';
import { didYouMean } from '../../proto/suggest.ts';
import type { Point, Range } from './builder-api.ts';
import { Condition } from './condition.ts';
import { choice, type Fragment, ickle, listed, listParameter, numeral, parameter, path, regexp } from './fragments.ts';

const FRAGMENT = Symbol('fragment');
const units = ['m', 'km', 'mi', 'yd', 'nm'];

type Method = (subject: Fragment, ...args: never[]) => Fragment;

const predicates: Record<string, Method> = {
  eq: (subject, value: unknown) => ickle`${subject} = ${parameter(value)}`,
  ne: (subject, value: unknown) => ickle`${subject} != ${parameter(value)}`,
  gt: (subject, value: unknown) => ickle`${subject} > ${parameter(value)}`,
  gte: (subject, value: unknown) => ickle`${subject} >= ${parameter(value)}`,
  lt: (subject, value: unknown) => ickle`${subject} < ${parameter(value)}`,
  lte: (subject, value: unknown) => ickle`${subject} <= ${parameter(value)}`,
  between: (subject, low: unknown, high: unknown) => ickle`${subject} BETWEEN ${parameter(low)} AND ${parameter(high)}`,
  in: (subject, values: unknown) => ickle`${subject} IN (${listParameter(values, 'in')})`,
  isNull: (subject) => ickle`${subject} IS NULL`,
  isNotNull: (subject) => ickle`${subject} IS NOT NULL`,
  like: (subject, pattern: string, options: { escape?: string } = {}) => {
    checkOptionNames(options, 'option', ['escape']);
    const like = ickle`${subject} LIKE ${parameter(pattern)}`;
    return options.escape === undefined ? like : ickle`${like} ESCAPE ${parameter(options.escape)}`;
  },

  matches: (subject, words: string, options: { distance?: number } = {}) => {
    checkOptionNames(options, 'option', ['distance']);
    const search = ickle`${subject} : ${parameter(words)}`;
    return options.distance === undefined ? search : ickle`${search}~${numeral(options.distance, 'distance')}`;
  },
  matchesRegexp: (subject, pattern: string) => ickle`${subject} : ${regexp(pattern)}`,
  matchesRange: (subject, range: Range<unknown>) => ickle`${subject} : ${rangeOf(range)}`,

  withinCircle: (subject, center: Point, radius: number, unit = 'm') =>
    ickle`${subject} WITHIN circle(${coordinates(center)}, ${parameter(radius)} ${choice(unit, 'unit', units)})`,
  withinBox: (subject, topLeft: Point, bottomRight: Point) =>
    ickle`${subject} WITHIN box(${coordinates(topLeft)}, ${coordinates(bottomRight)})`,
  withinPolygon: (subject, vertices: readonly Point[]) => {
    if (!Array.isArray(vertices)) throw new InvalidArgumentError('withinPolygon() takes an array of points.');
    return ickle`${subject} WITHIN polygon(${listed(vertices.map((vertex) => ickle`(${coordinates(vertex)})`))})`;
  },
};

const functions: Record<string, Method> = {
  count: (subject) => ickle`COUNT(${subject})`,
  countDistinct: (subject) => ickle`COUNT(DISTINCT ${subject})`,
  sum: (subject) => ickle`SUM(${subject})`,
  avg: (subject) => ickle`AVG(${subject})`,
  min: (subject) => ickle`MIN(${subject})`,
  max: (subject) => ickle`MAX(${subject})`,
  score: (subject) => ickle`score(${subject})`,
  version: (subject) => ickle`version(${subject})`,
  distance: (subject, from: Point, unit = 'm') =>
    ickle`distance(${subject}, ${coordinates(from)}, ${choice(unit, 'unit', units)})`,
};

/**
 * Stands for an alias, a field or a function's result in a callback. The types of fields do not exist at run time, so
 * every property is a step along a path, until one is called: that makes it a method of the steps before it. Hence a
 * field may have the name of a method.
 */
export function expression(fragment: Fragment, call?: (args: never[]) => unknown): unknown {
  return new Proxy(() => {}, {
    get: (_, name) => {
      if (name === Symbol.toPrimitive) {
        throw new InvalidArgumentError('A field is compared only by its methods, as in b.year.gt(1960).');
      }
      if (typeof name === 'symbol') return name === FRAGMENT ? fragment : undefined;
      return expression(ickle`${fragment}.${path([name])}`, (args) => apply(name, fragment, args));
    },
    apply: (_, __, args) => {
      if (!call) throw new InvalidArgumentError('Only a method of a field can be called, as in b.year.gt(1960).');
      return call(args as never[]);
    },
  });
}

export function fragmentOf(given: unknown): Fragment {
  const fragment = (given as { [FRAGMENT]?: Fragment } | undefined)?.[FRAGMENT];
  if (fragment) return fragment;
  throw new InvalidArgumentError('Expected a field or a function of one, such as b.year or b.year.max().');
}

function apply(name: string, subject: Fragment, args: never[]): unknown {
  if (Object.hasOwn(predicates, name)) return new Condition([predicates[name]!(subject, ...args)]);
  if (Object.hasOwn(functions, name)) return expression(functions[name]!(subject, ...args));
  const advice = didYouMean(name, [...Object.keys(predicates), ...Object.keys(functions)]);
  throw new InvalidArgumentError(`A field in a query has no method '${name}'.${advice}`);
}

function coordinates(point: Point): Fragment {
  if (point?.latitude === undefined || point.longitude === undefined) {
    throw new InvalidArgumentError('A point is an object such as { latitude: 41.9, longitude: 12.5 }.');
  }
  return listed([parameter(point.latitude), parameter(point.longitude)]);
}

function rangeOf(range: Range<unknown>): Fragment {
  checkOptionNames(range, 'bound', ['gt', 'gte', 'lt', 'lte']);
  const { gt, gte, lt, lte } = range;
  if ((gt !== undefined && gte !== undefined) || (lt !== undefined && lte !== undefined)) {
    throw new InvalidArgumentError("A range takes one of 'gt' and 'gte', and one of 'lt' and 'lte'.");
  }
  const end = (value: unknown): Fragment => (value === undefined ? ickle`*` : parameter(value));
  const low = gt === undefined ? ickle`[${end(gte)}` : ickle`{${end(gt)}`;
  return lt === undefined ? ickle`${low} TO ${end(lte)}]` : ickle`${low} TO ${end(lt)}}`;
}
