// Builds queries from the type of the entries, and runs them on an embedded node. The compiler checks the type given
// for each list of hits, and that each mistake at the end is one.
import { from, type QueryCondition, type QueryFields, startNode } from '../index.ts';

const SCHEMA = `
  syntax = "proto3";
  package guide;
  message Dish { string name = 1; double price = 2; }
  message Chef { string name = 1; }
  /**
   * @Indexed
   * @GeoPoint(fieldName = "location", projectable = true, sortable = true)
   */
  message Restaurant {
    string name = 1;
    /** @Text */
    string description = 2;
    optional int32 score = 3;
    Chef chef = 4;
    /** @Embedded */
    repeated Dish dishes = 5;
    /** @Vector(dimension = 2) */
    repeated float taste = 6;
    /** @Latitude(fieldName = "location") */
    double latitude = 7;
    /** @Longitude(fieldName = "location") */
    double longitude = 8;
  }`;

interface Point {
  latitude: number;
  longitude: number;
}

interface Restaurant extends Point {
  _type: 'guide.Restaurant';
  name: string;
  description: string;
  score?: number;
  chef?: { name: string };
  dishes: { name: string; price: number }[];
  taste: number[];
}

const PANTHEON = { latitude: 41.8986, longitude: 12.4769 };
const restaurants = from<Restaurant, { location: Point }>('guide.Restaurant');
const isGood = (r: QueryFields<Restaurant>): QueryCondition => r.score.gte(4);

const grid = await startNode({ port: 0, clusterPort: 0 });
try {
  await grid.schemas.register('guide.proto', SCHEMA);
  const cache = await grid.getOrCreateCache<string, Restaurant>('restaurants');
  await cache.put('oste', {
    _type: 'guide.Restaurant',
    name: 'Oste',
    description: 'Roman pasta and local wine',
    score: 5,
    chef: { name: 'Livia' },
    dishes: [
      { name: 'carbonara', price: 14 },
      { name: 'artichoke', price: 7 },
    ],
    taste: [0.9, 0.1],
    latitude: 41.9,
    longitude: 12.47,
  });

  const good = await cache.query(restaurants.where(isGood).orderBy('score', 'desc').select('name', 'chef.name'));
  console.log(good.hits satisfies { name: string; 'chef.name': string | null }[]);

  const nearby = await cache.query(
    restaurants
      .where((r) => r.description.matches('psta', { distance: 1 }).and(r.location.withinCircle(PANTHEON, 2, 'km')))
      .select((r) => ({ stars: r.score, relevance: r.score(), metres: r.location.distance(PANTHEON) })),
  );
  console.log(nearby.hits satisfies { stars: number | null; relevance: number; metres: number | null }[]);

  const cheapCarbonara = await cache.query(
    restaurants.join((r) => r.dishes).where((_, dish) => dish.name.eq('carbonara').and(dish.price.lt(15))),
  );
  console.log(cheapCarbonara.hits satisfies Restaurant[]);

  const similar = await cache.query(
    restaurants
      .where(isGood)
      .nearest((r) => r.taste, [1, 0], 3)
      .select('name'),
  );
  console.log(similar.hits satisfies { name: string }[]);

  const prices = await cache.query(
    restaurants
      .groupBy('score')
      .having((r) => r.count().gt(0))
      .select((r) => ({ score: r.score, places: r.count(), price: r.dishes.price.avg() })),
  );
  console.log(prices.hits satisfies { score: number | null; places: number; price: number | null }[]);
} finally {
  await grid.close();
}

export function mistakes(): void {
  // @ts-expect-error There is no such field.
  restaurants.where((r) => r.nmae.eq('Oste'));
  // @ts-expect-error Nor such a path.
  restaurants.orderBy('chef.age');
  // @ts-expect-error A score is a number.
  restaurants.where((r) => r.score.gt('4'));
  // @ts-expect-error LIKE is for strings.
  restaurants.where((r) => r.score.like('4%'));
  // @ts-expect-error Null is tested with isNull().
  restaurants.where((r) => r.score.eq(null));
  // @ts-expect-error A message cannot be compared.
  restaurants.where((r) => r.chef.eq({ name: 'Livia' }));
  // @ts-expect-error Only numbers add up.
  restaurants.select((r) => ({ total: r.name.sum() }));
  // @ts-expect-error An entry has several dishes.
  restaurants.select((r) => ({ dish: r.dishes.name }));
  // @ts-expect-error Only a list of messages can be joined.
  restaurants.join((r) => r.chef);
  // @ts-expect-error A name is not a vector.
  restaurants.nearest((r) => r.name, [1, 0]);
  // @ts-expect-error A hit has only what was selected.
  restaurants.select('name').hit?.score;
  // @ts-expect-error An optional field may come back as null.
  restaurants.select('score').hit satisfies { score: number } | undefined;
}
