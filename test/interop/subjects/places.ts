import { each, type Message, type Subject } from '../subject.ts';

const schema = `
syntax = "proto3";
package places;
import "latlng.proto";

/**
 * @Indexed
 * @GeoPoint(fieldName = "location", projectable = true, sortable = true)
 */
message Place {
  /** @Basic(sortable = true, projectable = true) */
  optional int32 id = 1;
  /** @Latitude(fieldName = "location") */
  optional double latitude = 2;
  /** @Longitude(fieldName = "location") */
  optional double longitude = 3;
  /** @GeoField(projectable = true, sortable = true) */
  google.type.LatLng entrance = 4;
}`;

const POINTS = [
  [41.9028, 12.4964],
  [41.9109, 12.4818],
  [41.8902, 12.4922],
  [41.95, 12.5],
  [48.8566, 2.3522],
  [-33.8688, 151.2093],
  [-17, 179.5],
  [-17, -179.5],
  [-16, 175],
  [89.9, 10],
  [89.9, -170],
  [0.5, 1],
  // Either side of the parallel at 60°, and short of the great circle from (60, -40) to (60, 40).
  [59.5, 0.5],
  [62, 0.5],
  // A corner, and the middle of each side, of the square from (10, 10) to (20, 20).
  [10, 10],
  [10, 15],
  [15, 10],
  [20, 15],
  [15, 20],
  [],
];

const values = POINTS.map(
  ([latitude, longitude], id): Message => ({
    _type: 'places.Place',
    id,
    latitude,
    longitude,
    entrance: latitude === undefined ? undefined : { latitude, longitude },
  }),
);

const UNITS = ['m', 'km', 'mi', 'yd', 'nm'];
const areas = each('FROM places.Place p WHERE', [
  ...['p.location', 'p.entrance'].flatMap((point) =>
    each(`${point} WITHIN`, [
      'CIRCLE(41.9, 12.49, 1500)',
      'CIRCLE(-17, 180, 100 km)',
      'CIRCLE(90, 0, 50 km)',
      'BOX(42, 12.4, 41.9, 12.6)',
      'BOX(-10, 179, -20, -179)',
      'POLYGON((41.89, 12.48), (41.92, 12.47), (41.92, 12.5), (41.89, 12.5))',
    ]),
  ),
  ...UNITS.flatMap((unit) =>
    [1.2, 3.2, 1200].map((radius) => `p.location WITHIN CIRCLE(41.9, 12.49, ${radius} ${unit})`),
  ),
  ...each('p.location WITHIN', [
    'CIRCLE(0, 0, 21000 km)',
    'BOX(90, -180, -90, 180)',
    'BOX(20, 10, 10, 20)',
    'BOX(10, 10, 20, 20)',
    'POLYGON((10, 10), (10, 20), (20, 20), (20, 10))',
    'POLYGON((50, -40), (60, -40), (60, 40), (50, 40))',
    'POLYGON((40, 0), (50, 0), (50, 5), (40, 0))',
    'POLYGON((-10, 179), (-10, -179), (-20, -179), (-20, 179))',
    { text: 'CIRCLE(:a, :b, :r km)', params: { a: 41.9, b: 12.49, r: 1.5 } },
    { text: 'BOX(:a, :b, :c, :d)', params: { a: 42.1, b: 12.4, c: 41.9, d: 12.6 } },
    { text: 'POLYGON(:a, :b, :c)', params: { a: '(40, 0)', b: '(50, 0)', c: '(50, 5)' } },
    'CIRCLE(41.9, 12.49, 10 km) AND p.id > 1',
    'CIRCLE(41.9, 12.49, 1 km) OR p.location WITHIN BOX(50, 0, 45, 5)',
    { text: 'CIRCLE(91, 0, 1)', refused: true },
    { text: 'CIRCLE(0, 181, 1)', refused: true },
    { text: 'CIRCLE(0, 0, -1)', refused: true },
    { text: 'CIRCLE(0, 0, 1 ft)', refused: true },
    { text: 'POLYGON((0, 0), (1, 1))', refused: true },
  ]),
  'p.location NOT WITHIN CIRCLE(41.9, 12.49, 10 km)',
  'NOT (p.location WITHIN BOX(50, 0, 40, 20))',
]);

/** Lucene keeps coordinates to about a centimetre, and its trigonometry is approximate. */
const distances = [
  { text: 'SELECT p.id, distance(p.location, 41.9, 12.49) FROM places.Place p', tolerance: 0.5 },
  { text: 'SELECT p.id, distance(p.entrance, -17, -179.9) FROM places.Place p', tolerance: 0.5 },
  ...UNITS.map((unit) => ({
    text: `SELECT p.id, distance(p.location, 0, 0, ${unit}) FROM places.Place p WHERE p.id = 5`,
    tolerance: unit === 'm' || unit === 'yd' ? 0.5 : 0.001,
  })),
  'FROM places.Place p ORDER BY distance(p.location, 41.9, 12.49)',
  'FROM places.Place p ORDER BY distance(p.location, 41.9, 12.49) DESC',
  { text: 'FROM places.Place p ORDER BY distance(p.entrance, -17, -179.9)', maxResults: 3 },
  'FROM places.Place p WHERE p.location WITHIN CIRCLE(41.9, 12.49, 10 km) ORDER BY distance(p.location, 42, 12.5)',
];

export const places: Subject = { name: 'places', schema, values, needsIndex: true, cases: [...areas, ...distances] };
