import { describe, expect, test } from 'vitest';
import { PointIndex, PointIndexBuilder } from '../../../../../node/index/spatial/point-index.ts';
import { Malformed } from '../../../../../node/query/scan/cursor.ts';
import { pointReader } from '../../../../../node/query/spatial/point.ts';
import { box, circle, polygon, type Shape } from '../../../../../node/query/spatial/shape.ts';
import { METERS_PER, metersBetween } from '../../../../../node/query/spatial/sphere.ts';
import { Kind, Value } from '../../../../../node/query/value.ts';
import { limits } from '../../../../../proto/limits.ts';
import type { PointMapping } from '../../../../../proto/schema/mapping.ts';
import { SchemaSet } from '../../../../../proto/schema/schema-set.ts';
import { SeededRandom } from '../../../../simulation/world/random.ts';

type Point = [lat: number, lon: number];

const RADIUS = 6_371_008.7714;
const DEGREE = (RADIUS * Math.PI) / 180;

/** Coordinates crowded where they are awkward. */
function globe(seed: number) {
  const random = new SeededRandom(seed);
  const below = (bound: number) => Math.floor(random.next() * bound);
  const crowded = (bound: number) => {
    const inset = [0, 10 ** -below(14), 5 * random.next(), 10 * below(9), bound * random.next()][below(5)]!;
    return (below(2) ? 1 : -1) * (bound - inset);
  };
  const point = (): Point => [crowded(90), crowded(180)];
  return { below, point, points: (length: number) => Array.from({ length }, point) };
}

/** From the angle between two vectors in space. */
function metersInSpace(from: Point, to: Point) {
  const [a, b] = [from, to].map((point) => {
    const [lat, lon] = point.map((degrees) => (degrees * Math.PI) / 180) as Point;
    return [Math.cos(lat) * Math.cos(lon), Math.cos(lat) * Math.sin(lon), Math.sin(lat)];
  }) as [number[], number[]];
  const length = (sign: number) => Math.hypot(...a.map((x, i) => x + sign * b[i]!));
  return 2 * RADIUS * Math.atan2(length(-1), length(1));
}

/** Reads `lat lon, lat lon, …`. */
const path = (text: string) => text.split(',').map((pair) => pair.trim().split(' ').map(Number) as Point);
const held = (shape: Shape, points: Point[]) => points.filter((point) => shape.contains(...point));
const wrap = (lon: number) => ((lon + 900) % 360) - 180;

function expectShape(shape: Shape, inside: string, outside: string) {
  expect(held(shape, [...path(inside), ...path(outside)])).toEqual(path(inside));
}

describe('distances', () => {
  test('match what is known of the globe', () => {
    expect(metersBetween(0, 0, 90, 0)).toBeCloseTo(10_007_557.18, 1);
    expect(metersBetween(0, 179.5, 0, -179.5)).toBeCloseTo(111_195.08, 2);
    expect(metersBetween(0, 0, 45, 45)).toBeCloseTo(60 * DEGREE, 6);
    // Heathrow to Kennedy.
    const meters = metersBetween(51.4706, -0.4619, 40.6398, -73.7789);
    expect([meters / METERS_PER.km, meters / METERS_PER.mi, meters / METERS_PER.nm].map(Math.round)).toEqual([
      5540, 3442, 2991,
    ]);
    expect(METERS_PER.mi / METERS_PER.yd).toBeCloseTo(1760, 9);
  });

  test('keep their precision between close points and between antipodes', () => {
    expect(metersBetween(0, 0, 1e-12, 0) / DEGREE / 1e-12).toBeCloseTo(1, 12);
    expect(metersBetween(30, 20, -30 + 1e-7, -160)).toBeCloseTo((180 - 1e-7) * DEGREE, 7);
  });

  test('are zero between the names of one point', () => {
    expect([metersBetween(90, 10, 90, -70), metersBetween(12, 180, 12, -180)]).toEqual([0, 0]);
  });

  test('agree with angles in space', () => {
    const { point, points } = globe(1);
    const errors = points(3000).map((a) => {
      const b = point();
      return Math.abs(metersBetween(...a, ...b) - metersInSpace(a, b));
    });
    expect(Math.max(...errors)).toBeLessThan(1e-7);
  });
});

describe('shapes', () => {
  test('a circle holds just the points whose distance is at most its radius', () => {
    const { point, points } = globe(2);
    const all = points(400);
    for (const onBorder of all) {
      const center = point();
      const meters = metersBetween(...center, ...onBorder);
      const shape = circle(...center, meters);
      expect(all.filter((p) => shape.contains(...p) !== metersBetween(...center, ...p) <= meters)).toEqual([]);
    }
  });

  test('a small circle reaches across the antimeridian and over a pole', () => {
    expectShape(circle(0, 179.9, 30_000), '0 -179.9, 0 180, 0 -180', '0 -179.8, 0 0');
    expectShape(circle(89.9, 0, 30_000), '90 77, 89.9 180, 89.9 -90', '89.8 180');
    expectShape(circle(5, 180, 0), '5 180, 5 -180', '5 179.9999999');
  });

  test('a box runs east from its left side', () => {
    expectShape(box(10, 170, -10, -170), '0 180, 0 -180, 10 170, -10 -170', '0 0, 0 169, 11 175');
    expectShape(box(10, 170, -10, 180), '0 180, 0 -180', '0 -179');
    expectShape(box(10, 180, -10, -180), '0 180, 0 -180', '0 0');
    expectShape(box(10, -180, -10, 180), '0 180, 0 0', '11 0');
    expectShape(box(90, 10, 80, 20), '90 -100, 85 15', '89.999 -100');
  });

  test('boxes agree with modular arithmetic', () => {
    const { below } = globe(3);
    const coarse = (): Point => [30 * below(7) - 90, 30 * below(13) - 180];
    const all = Array.from({ length: 300 }, coarse);
    for (let i = 0; i < 300; i++) {
      const [[a, left], [b, right]] = [coarse(), coarse()];
      const [top, bottom] = [Math.max(a, b), Math.min(a, b)];
      const width = right >= left ? right - left : right - left + 360;
      const holds = ([lat, lon]: Point) =>
        lat <= top && lat >= bottom && (Math.abs(lat) === 90 || (lon - left + 360) % 360 <= width);
      const shape = box(top, left, bottom, right);
      expect(all.filter((point) => shape.contains(...point) !== holds(point))).toEqual([]);
    }
  });

  test('a polygon holds its border, and may repeat vertices', () => {
    const triangle = polygon(path('41.91 12.45, 41.91 12.46, 41.90 12.46, 41.90 12.46'));
    expectShape(triangle, '41.908 12.458, 41.91 12.45, 41.905 12.455, 41.903 12.457', '41.905 12.4549999, 41.92 12.46');
    expectShape(polygon(path('0 0, 0 0, 0 0')), '0 0', '0 1e-9');
  });

  test('polygons agree with plane geometry, wherever round the globe they are turned', () => {
    const { below } = globe(4);
    const coarse = (): Point => [10 * below(13) - 60, 10 * below(13) - 60];
    // In whole numbers, and with a ray to the east.
    const encloses = (vertices: Point[], [y, x]: Point) => {
      let inside = false;
      for (const [i, [y1, x1]] of vertices.entries()) {
        const [y2, x2] = vertices.at(i - 1)!;
        const side = (x2 - x1) * (y - y1) - (y2 - y1) * (x - x1);
        if (side === 0 && (x - x1) * (x - x2) <= 0 && (y - y1) * (y - y2) <= 0) return true;
        if (y1 > y !== y2 > y && side > 0 === y2 > y1) inside = !inside;
      }
      return inside;
    };
    const all = Array.from({ length: 150 }, coarse);
    for (let i = 0; i < 300; i++) {
      const vertices = Array.from({ length: 3 + below(6) }, coarse);
      const shift = 110 + 5 * below(29);
      const turn = ([lat, lon]: Point): Point => [lat, lon + shift === 180 && below(2) ? 180 : wrap(lon + shift)];
      const shape = polygon(vertices.map(turn));
      expect(all.filter((point) => shape.contains(...turn(point)) !== encloses(vertices, point))).toEqual([]);
    }
  });

  test('a polygon that winds round the axis holds the nearer pole, in either direction', () => {
    const { below, points } = globe(5);
    const all = points(300);
    for (let i = 0; i < 100; i++) {
      const pole = below(2) ? 1 : -1;
      const start = below(360);
      const heights = Array.from({ length: 6 }, () => 1.5 + below(88));
      const vertices = heights.map((height, n): Point => [pole * height, wrap(start + 60 * n)]);
      const shape = polygon(below(2) ? vertices : vertices.reverse());
      const holds = ([lat, lon]: Point) => {
        const along = ((lon - start + 720) % 360) / 60;
        const [from, to] = [heights[Math.floor(along)]!, heights[Math.ceil(along) % 6]!];
        return pole * lat >= from + (to - from) * (along % 1) - 1e-13;
      };
      expect(all.filter((point) => shape.contains(...point) !== holds(point))).toEqual([]);
    }
  });

  test('the longitude of a vertex at a pole makes no difference', () => {
    for (const lon of [0, 33, -180]) {
      expectShape(polygon(path(`90 ${lon}, 80 170, 80 -170`)), '90 5, 89.9 170, 85 180', '89.9 0, 85 169, 79 180');
      expectShape(
        polygon(path(`-90 ${lon}, -80 0, -80 120, -80 -120`)),
        '-90 5, -85 180, -85 1',
        '-85 -60, 0 60, 90 0',
      );
      expectShape(polygon(path(`90 ${lon}, 80 0, 80 120, 80 -120`)), '90 5, 85 180, 85 1', '85 -60, 0 60, -90 0');
      expectShape(polygon(path(`90 ${lon}, 0 170, -90 ${lon}, 0 -150`)), '90 0, -90 0, 60 -170', '0 0, 0 169');
    }
  });

  test('an impossible shape is refused with the reason', () => {
    expect(() => circle(91, 0, 1)).toThrow(new RangeError('A latitude must be from -90 to 90, and 91 is not.'));
    expect(() => circle(0, Number.NaN, 1)).toThrow(/longitude/);
    expect(() => circle(0, 0, -1)).toThrow(/radius/);
    expect(() => box(1, 0, 2, 1)).toThrow(/top left corner first/);
    expect(() => polygon(path('0 0, 1 1'))).toThrow(/vertices, not 2/);
    expect(() => polygon(path('0 0, 1 1, 2 181'))).toThrow(/181/);
    expect(() => polygon(new Array(limits.polygonVertices + 1).fill([0, 0]))).toThrow(RangeError);
  });
});

describe('points in entries', () => {
  const text = `syntax = "proto3"; import "latlng.proto";
    /** @Indexed @GeoPoint(fieldName = "here") */
    message Place {
      /** @Latitude(fieldName = "here") */
      optional double lat = 1;
      /** @Longitude(fieldName = "here") */
      optional float lon = 2;
      /** @GeoField */
      google.type.LatLng there = 3;
    }`;
  const schemas = SchemaSet.compile(new Map([['place.proto', text]]));
  const place = schemas.message('Place')!;
  const encode = (content: object) => Value.of(Buffer.from(place.encode(content).finish()));
  const read = (name: string, holder: Value) => {
    const point = new Value();
    pointReader(schemas.mappingOf(place).fields.get(name) as PointMapping)(holder, point);
    return point.kind === Kind.null ? null : [point.number, point.residual];
  };

  test('need both coordinates, in range', () => {
    expect(read('here', encode({ lat: -41.9, lon: 12.5, there: { latitude: 1 } }))).toEqual([-41.9, 12.5]);
    const lacking = [{ lat: 1 }, { lon: 1 }, { lat: 91, lon: 0 }, { lat: 0, lon: Number.NaN }].map(encode);
    expect([...lacking, new Value()].map((holder) => read('here', holder))).toEqual(new Array(5).fill(null));
  });

  test('take an omitted proto3 coordinate for zero', () => {
    expect(read('there', encode({ lat: 51.5 }))).toEqual([51.5, 0]);
  });

  test('are malformed when encoded otherwise than the schema says', () => {
    expect(() => read('there', encode({ lat: 1, lon: 2 }))).toThrow(Malformed);
  });
});

describe('the point index', () => {
  function drain<T>(work: Generator<void, T>): T {
    for (;;) {
      const step = work.next();
      if (step.done) return step.value;
    }
  }

  function indexOf(docs: Point[][]) {
    const builder = new PointIndexBuilder();
    const value = new Value();
    for (const [doc, points] of docs.entries()) {
      if (points.length === 0) builder.add(doc, new Value());
      for (const point of points) {
        value.setNumber(...point);
        builder.add(doc, value);
      }
    }
    return new PointIndex(drain(builder.finish(docs.length)));
  }

  test.each([0, 1, 70, 1500])('finds what a scan finds among %i documents', (length) => {
    const { below, point, points } = globe(length);
    const docs = Array.from({ length }, () => points(below(4)));
    const index = indexOf(docs);
    for (let i = 0; i < 25; i++) {
      const [a, b] = [point(), point()].sort(([x], [y]) => y - x) as [Point, Point];
      const circles = [circle(...a, metersBetween(...a, ...b)), circle(...b, 10 ** below(7))];
      for (const shape of [...circles, box(...a, ...b), polygon(points(3 + below(4)))]) {
        const expected = [...docs.keys()].filter((doc) => docs[doc]!.some((p) => shape.contains(p[0], p[1])));
        expect(drain(index.within(shape)).join()).toBe(expected.join());
        expect(index.estimate(shape)).toBeGreaterThanOrEqual(expected.length / 2);
      }
    }
  });

  test('looks at few points to answer a selective query', () => {
    const index = indexOf(Array.from({ length: 20_000 }, (_, i) => [[Math.floor(i / 200) / 4, (i % 200) / 4]]));
    const shape = circle(20, 20, 30_000);
    let looks = 0;
    const contains = (lat: number, lon: number) => ++looks > 0 && shape.contains(lat, lon);
    expect(drain(index.within({ ...shape, contains }))).toHaveLength(5);
    expect(Math.max(looks, index.estimate(shape))).toBeLessThan(300);
  });
});
