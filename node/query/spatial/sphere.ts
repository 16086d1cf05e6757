import type { DistanceUnit } from '../syntax/tree.ts';

/** The mean radius of the WGS 84 ellipsoid, which Lucene also takes for its sphere. */
export const EARTH_RADIUS_METERS = 6_371_008.7714;
export const RADIANS_PER_DEGREE = Math.PI / 180;

export const METERS_PER: Readonly<Record<DistanceUnit, number>> = {
  m: 1,
  km: 1000,
  mi: 1609.344,
  yd: 0.9144,
  nm: 1852,
};

export function isLatitude(degrees: number): boolean {
  return Math.abs(degrees) <= 90;
}

export function isLongitude(degrees: number): boolean {
  return Math.abs(degrees) <= 180;
}

export function checkCoordinates(lat: number, lon: number): void {
  if (!isLatitude(lat)) throw new RangeError(`A latitude must be from -90 to 90, and ${lat} is not.`);
  if (!isLongitude(lon)) throw new RangeError(`A longitude must be from -180 to 180, and ${lon} is not.`);
}

/** The degrees from one longitude to another the short way round, negative westward. Half a turn stays as written. */
export function eastward(from: number, to: number): number {
  const degrees = to - from;
  if (degrees > 180) return degrees - 360;
  return degrees < -180 ? degrees + 360 : degrees;
}

/** The radius of a parallel, where the equator's is 1. Unlike the cosine of a rounded π/2, it is 0 at a pole. */
export function parallelRadius(lat: number): number {
  return Math.sin((90 - Math.abs(lat)) * RADIANS_PER_DEGREE);
}

/** The great-circle distance, by the haversine formula. */
export function metersBetween(lat1: number, lon1: number, lat2: number, lon2: number): number {
  const radii = parallelRadius(lat1) * parallelRadius(lat2);
  const apart = Math.abs(eastward(lon1, lon2));
  const near = haversine(lat2 - lat1) + radii * haversine(apart);
  if (near <= 0.5) return 2 * EARTH_RADIUS_METERS * Math.asin(Math.sqrt(near));
  // The arcsine loses half its digits towards 1, so a far point is measured from the antipode.
  const far = haversine(lat2 + lat1) + radii * haversine(180 - apart);
  return EARTH_RADIUS_METERS * (Math.PI - 2 * Math.asin(Math.sqrt(far)));
}

function haversine(degrees: number): number {
  const sine = Math.sin((degrees * RADIANS_PER_DEGREE) / 2);
  return sine * sine;
}
