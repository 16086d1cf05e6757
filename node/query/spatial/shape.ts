import { limits } from '../../../proto/limits.ts';
import { anyHolds, type Rectangle, type Relation, rectanglesOf, relateToAny } from './rectangle.ts';
import { Ring, type Vertex } from './ring.ts';
import { checkCoordinates, EARTH_RADIUS_METERS, metersBetween, parallelRadius, RADIANS_PER_DEGREE } from './sphere.ts';

/** About the least that a point takes up in an entry. */
export const POINT_BYTES = 20;

const METERS_PER_DEGREE = EARTH_RADIUS_METERS * RADIANS_PER_DEGREE;
/** Far more than rounding can move a distance by, so that no shortcut disagrees with `metersBetween`. */
const SLACK_METERS = 0.001;

/** A part of the globe, with its border. */
export interface Shape {
  contains(lat: number, lon: number): boolean;
  /** Never at odds with `contains` about a point of the cell. */
  relate(cell: Rectangle): Relation;
  /** Every point that it contains is in one of these few. */
  readonly bounds: readonly Rectangle[];
  /** At worst, about how many nanoseconds it takes for each byte of an entry. */
  readonly weight: number;
}

/** The points that `metersBetween` puts at most this far from the centre. */
export function circle(lat: number, lon: number, meters: number): Shape {
  checkCoordinates(lat, lon);
  if (!(meters >= 0)) throw new RangeError(`The radius of a circle must be 0 or more, and ${meters} m is not.`);
  const bounds = boundsOfCircle(lat, lon, (meters + SLACK_METERS) / METERS_PER_DEGREE);
  return {
    bounds,
    weight: 160 / POINT_BYTES,
    contains: (pointLat, pointLon) =>
      anyHolds(bounds, pointLat, pointLon) && metersBetween(lat, lon, pointLat, pointLon) <= meters,
    relate(cell: Rectangle): Relation {
      if (relateToAny(bounds, cell) === 'outside') return 'outside';
      const { south, north, west, east } = cell;
      const middle = (south + north) / 2;
      const distance = metersBetween(lat, lon, middle, (west + east) / 2);
      // Enough to get from the middle of the cell to any of its points: along the parallel, then along a meridian.
      const reach = (((east - west) * parallelRadius(middle) + (north - south)) / 2) * METERS_PER_DEGREE + SLACK_METERS;
      if (distance + reach <= meters) return 'inside';
      return distance - reach > meters ? 'outside' : 'crossing';
    },
  };
}

function boundsOfCircle(lat: number, lon: number, degrees: number): Rectangle[] {
  const sine = Math.sin(degrees * RADIANS_PER_DEGREE) / parallelRadius(lat);
  // The arcsine is not to be trusted next to 1, where the circle all but touches a pole.
  const polar = Math.abs(lat) + degrees >= 90 || sine > 0.999;
  const halfWidth = polar ? 360 : Math.asin(sine) / RADIANS_PER_DEGREE;
  return rectanglesOf(lat - degrees, lat + degrees, lon - halfWidth, lon + halfWidth);
}

/** It runs east from `left` to `right`, and so across the antimeridian if `left` is the greater. */
export function box(top: number, left: number, bottom: number, right: number): Shape {
  checkCoordinates(top, left);
  checkCoordinates(bottom, right);
  if (top < bottom) {
    throw new RangeError(
      `The top of a box (${top}) is south of its bottom (${bottom}). Give the top left corner first.`,
    );
  }
  const bounds = rectanglesOf(bottom, top, left, right);
  return {
    bounds,
    weight: 20 / POINT_BYTES,
    contains: (lat, lon) => anyHolds(bounds, lat, lon),
    relate: (cell) => relateToAny(bounds, cell),
  };
}

/** `Ring` says where its edges run, and which side of them is inside. */
export function polygon(vertices: readonly Vertex[]): Shape {
  if (vertices.length < 3 || vertices.length > limits.polygonVertices) {
    throw new RangeError(`A polygon takes from 3 to ${limits.polygonVertices} vertices, not ${vertices.length}.`);
  }
  for (const [lat, lon] of vertices) checkCoordinates(lat, lon);
  const ring = new Ring(vertices);
  const { bounds } = ring;
  return {
    bounds,
    weight: (40 + 10 * ring.segmentCount) / POINT_BYTES,
    contains: (lat, lon) => anyHolds(bounds, lat, lon) && ring.encloses(lat, lon),
    relate(cell: Rectangle): Relation {
      const bounded = relateToAny(bounds, cell);
      if (bounded === 'outside') return 'outside';
      if (ring.mayCross(cell)) return 'crossing';
      return ring.encloses(cell.south, cell.west) ? bounded : 'outside';
    },
  };
}
