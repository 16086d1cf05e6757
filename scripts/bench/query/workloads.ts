import { category, family, MAX_PRICE, seller, uniform, vector, word } from './data.ts';

export type CacheName = 'indexed' | 'unindexed' | 'pictures';
export type Params = Readonly<Record<string, unknown>>;

export interface Workload {
  readonly name: string;
  readonly cache: CacheName;
  readonly text: string;
  /** The queries take these in turn. */
  readonly paramSets: readonly Params[];
  readonly maxResults: number;
  readonly inFlight: number;
  /** The least ratio of Tessera's rate to Infinispan's that we aim for. */
  readonly target: number | undefined;
}

export const NEIGHBOURS = 10;
const PARAM_SETS = 500;
const SELECTIVE = { cache: 'indexed', maxResults: 100, inFlight: 16, target: 1 } as const;
const TOP_TEN = { ...SELECTIVE, maxResults: 10 };
/** One for each core that a small server has. */
const WHOLE_CACHE = { maxResults: 100, inFlight: 2, target: 3 };

export function workloads(entries: number): Workload[] {
  const where = (condition: string): string => `FROM bench.Product WHERE ${condition}`;
  const byCategory = (columns: string): Pick<Workload, 'text' | 'paramSets'> => ({
    text: `SELECT category, ${columns} FROM bench.Product GROUP BY category`,
    paramSets: [{}],
  });
  const priceRanges = (share: number): Params[] =>
    drawn((draw) => {
      const low = Math.floor(draw * (1 - share) * MAX_PRICE);
      return { low, high: low + Math.floor(share * MAX_PRICE) };
    });
  const between = where('price BETWEEN :low AND :high');
  const families = { text: where('family = :family'), paramSets: drawn((draw) => ({ family: family(draw, entries) })) };
  const sellers = { text: where('seller = :seller'), paramSets: drawn((draw) => ({ seller: seller(draw, entries) })) };
  const threeAggregates = byCategory('COUNT(price), SUM(price), AVG(rating)');

  return [
    { name: 'equality-10', ...SELECTIVE, ...families },
    { name: 'equality-1000', ...SELECTIVE, ...sellers },
    { name: 'range-10', ...SELECTIVE, text: between, paramSets: priceRanges(10 / entries) },
    { name: 'range-1%', ...SELECTIVE, text: between, paramSets: priceRanges(0.01) },
    { name: 'top', ...TOP_TEN, text: 'FROM bench.Product ORDER BY price DESC', paramSets: [{}] },
    {
      name: 'top-filtered',
      ...TOP_TEN,
      text: where('category = :category ORDER BY price DESC'),
      paramSets: drawn((draw) => ({ category: category(draw) })),
    },
    // A word of rank r is in about 1.8/r of the entries.
    {
      name: 'text-term',
      ...TOP_TEN,
      text: where('description : :a'),
      paramSets: drawn((draw) => ({ a: wordAmong(10, 10_000, draw) })),
    },
    {
      name: 'text-and',
      ...TOP_TEN,
      text: where('description : :a AND description : :b'),
      paramSets: drawn((a, b) => ({ a: wordAmong(5, 50, a), b: wordAmong(50, 1000, b) })),
    },
    {
      name: 'text-phrase',
      ...TOP_TEN,
      text: where('description : :a'),
      paramSets: drawn((a, b) => ({ a: `${wordAmong(2, 20, a)} ${wordAmong(20, 200, b)}` })),
    },
    // Infinispan computes a lone aggregate inside Lucene, and several together from projected rows. The first way fails
    // with a NullPointerException when the same query runs twice at once.
    { name: 'group-count', cache: 'indexed', ...WHOLE_CACHE, ...byCategory('COUNT(price)'), inFlight: 1 },
    { name: 'group-sum', cache: 'indexed', ...WHOLE_CACHE, ...byCategory('SUM(rating)'), inFlight: 1 },
    { name: 'group-three', cache: 'indexed', ...WHOLE_CACHE, ...threeAggregates },
    { name: 'scan-group', cache: 'unindexed', ...WHOLE_CACHE, ...threeAggregates },
    { name: 'scan-equality', cache: 'unindexed', ...WHOLE_CACHE, ...families },
    {
      name: 'scan-top',
      cache: 'unindexed',
      ...WHOLE_CACHE,
      text: where('price BETWEEN :low AND :high AND rating > 2.5 ORDER BY price DESC'),
      paramSets: priceRanges(0.1),
      maxResults: 10,
    },
    {
      name: 'knn',
      ...SELECTIVE,
      cache: 'pictures',
      text: `FROM bench.Picture p WHERE p.embedding <-> [:vector]~${NEIGHBOURS}`,
      paramSets: Array.from({ length: 200 }, (_, index) => ({ vector: vector(-1 - index) })),
      target: undefined,
    },
  ];
}

function drawn(params: (first: number, second: number) => Params): Params[] {
  return Array.from({ length: PARAM_SETS }, (_, index) => params(uniform(20, index), uniform(21, index)));
}

/** As likely to be chosen as it is frequent in the text. */
function wordAmong(firstRank: number, lastRank: number, draw: number): string {
  return word(firstRank * (lastRank / firstRank) ** draw);
}
