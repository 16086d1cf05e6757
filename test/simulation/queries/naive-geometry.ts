// Distances, shapes and similarities by their definitions.
import type { Point, Shape } from './query.ts';
import type { Field } from './schema.ts';

const EARTH_RADIUS_METRES = 6_371_008.7714;

const radians = (degrees: number) => (degrees * Math.PI) / 180;
const isPole = ({ latitude }: Point) => Math.abs(latitude) === 90;
const eastOf = (origin: number, longitude: number) => (longitude - origin + 720) % 360;

/** By the angle between two unit vectors, with the first on the prime meridian. */
export function metresBetween(a: Point, b: Point): number {
  const east = eastOf(a.longitude, b.longitude);
  const apart = isPole(a) || isPole(b) ? 0 : radians(Math.min(east, 360 - east));
  const [from, to] = [radians(a.latitude), radians(b.latitude)];
  const sine = Math.hypot(
    Math.cos(to) * Math.sin(apart),
    Math.cos(from) * Math.sin(to) - Math.sin(from) * Math.cos(to) * Math.cos(apart),
  );
  const cosine = Math.sin(from) * Math.sin(to) + Math.cos(from) * Math.cos(to) * Math.cos(apart);
  return EARTH_RADIUS_METRES * Math.atan2(sine, cosine);
}

export function isWithin(point: Point, shape: Shape): boolean {
  const { latitude, longitude } = point;
  if (shape.kind === 'circle') return metresBetween(shape.centre, point) <= shape.metres;
  if (shape.kind === 'box') {
    const { top, left, bottom, right } = shape;
    const width = right - left === 360 ? 360 : eastOf(left, right);
    return latitude >= bottom && latitude <= top && (isPole(point) || eastOf(left, longitude) <= width);
  }
  return [longitude - 360, longitude, longitude + 360].some((x) => {
    const crossed = shape.vertices.filter((a, index) => {
      const b = shape.vertices.at(index - 1);
      const along = (latitude - a.latitude) / (b.latitude - a.latitude);
      return along > 0 && along < 1 && x < a.longitude + along * (b.longitude - a.longitude);
    });
    return crossed.length % 2 === 1;
  });
}

/** Undefined for what is no vector of the field. */
export function similarityOf({ annotation }: Field, wanted: readonly number[], stored): number | undefined {
  if (stored?.length !== wanted.length) return undefined;
  const bytes = Buffer.isBuffer(stored);
  const vector = bytes ? [...new Int8Array(stored)] : stored;
  const dot = (a, b) => a.reduce((sum, element, index) => sum + element * b[index], 0);
  const [product, square, wantedSquare] = [dot(wanted, vector), dot(vector, vector), dot(wanted, wanted)];
  switch (annotation.similarity) {
    case 'L2':
      return 1 / (1 + square - 2 * product + wantedSquare);
    case 'COSINE':
      return square === 0 ? undefined : (1 + product / Math.sqrt(square * wantedSquare)) / 2;
    case 'INNER_PRODUCT':
      return bytes ? 0.5 + product / (32_768 * wanted.length) : Math.max(0, (1 + product) / 2);
    default:
      return product < 0 ? 1 / (1 - product) : product + 1;
  }
}
