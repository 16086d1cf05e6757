import { type Rectangle, rectanglesOf } from './rectangle.ts';
import { eastward, RADIANS_PER_DEGREE } from './sphere.ts';

export type Vertex = readonly [lat: number, lon: number];

/**
 * A point this many degrees from an edge is on it: a tenth of a micrometre. Decimal coordinates are rounded by up to
 * a seventieth of that, which would otherwise put a point of a slanted edge on either side.
 */
const BORDER = 1e-12;

/** A segment is the longitude and latitude of its western end, then those of its eastern end. */
const STRIDE = 4;

/**
 * The outline of a polygon. An edge is straight in latitude and longitude and takes the short way round; one that ends
 * at a pole follows a meridian. The inside is the side without a pole, by the even-odd rule. Where that does not
 * decide, because the ring parts the poles or passes through both, it is the smaller side.
 */
export class Ring {
  readonly bounds: readonly Rectangle[];
  /** The edges, cut in two where they cross the antimeridian. */
  readonly #segments: Float64Array;
  readonly #meetsNorthPole: boolean;
  readonly #meetsSouthPole: boolean;
  /** Whether a point with no edge to its north is inside. */
  readonly #insideFromNorth: boolean;

  constructor(vertices: readonly Vertex[]) {
    const corners = spreadPoles(vertices);
    const edges = corners.map((from, i): Edge => [from, corners[(i + 1) % corners.length]!]);
    const { south, north, west, east, turns, area } = survey(edges);
    this.#segments = Float64Array.from(edges.flatMap(segmentsOf));
    this.#meetsNorthPole = north === 90;
    this.#meetsSouthPole = south === -90;

    const partsPoles = turns % 2 !== 0;
    const northIsSmaller = partsPoles ? area * turns >= 0 : Math.abs(area) > 360;
    if (this.#meetsNorthPole !== this.#meetsSouthPole) this.#insideFromNorth = this.#meetsNorthPole && partsPoles;
    else this.#insideFromNorth = (partsPoles || this.#meetsNorthPole) && northIsSmaller;

    const insideFromSouth = this.#insideFromNorth !== partsPoles;
    const top = this.#insideFromNorth ? 90 : north + 2 * BORDER;
    const bottom = insideFromSouth ? -90 : south - 2 * BORDER;
    const margin = this.#insideFromNorth || insideFromSouth ? 360 : 2 * BORDER;
    this.bounds = rectanglesOf(bottom, top, west - margin, east + margin);
  }

  get segmentCount(): number {
    return this.#segments.length / STRIDE;
  }

  encloses(lat: number, lon: number): boolean {
    if (lat === 90) return this.#meetsNorthPole || this.#cast(lat, 0);
    if (lat === -90) return this.#meetsSouthPole || this.#cast(lat, 0);
    if (Math.abs(lon) !== 180) return this.#cast(lat, lon);
    return this.#cast(lat, -180) || this.#comesWithin(BORDER, { south: lat, north: lat, west: 180, east: 180 });
  }

  /** If not, `encloses` says the same of every point of the cell. */
  mayCross(cell: Rectangle): boolean {
    const hasAliases = cell.south === -90 || cell.north === 90 || cell.west === -180 || cell.east === 180;
    return hasAliases || this.#comesWithin(2 * BORDER, cell);
  }

  /** Casts a ray north from the point, and counts the segments that it crosses. */
  #cast(lat: number, lon: number): boolean {
    const segments = this.#segments;
    let inside = this.#insideFromNorth;
    for (let at = 0; at < segments.length; at += STRIDE) {
      const west = segments[at]!;
      const east = segments[at + 2]!;
      if (lon < west - BORDER || lon > east + BORDER) continue;
      const westLat = segments[at + 1]!;
      const eastLat = segments[at + 3]!;
      const rise = eastLat - westLat;
      const above = (east - west) * (lat - westLat) - rise * (lon - west);
      const onLine = Math.abs(above) <= BORDER * (east - west + Math.abs(rise));
      if (onLine && lat >= Math.min(westLat, eastLat) - BORDER && lat <= Math.max(westLat, eastLat) + BORDER)
        return true;
      // A vertex belongs to the segments east of it, so a ray through it is counted once.
      if (above < 0 && lon >= west && lon < east) inside = !inside;
    }
    return inside;
  }

  /** A segment misses a rectangle if a meridian, a parallel or the segment's own line separates them. */
  #comesWithin(margin: number, { south, north, west, east }: Rectangle): boolean {
    const segments = this.#segments;
    for (let at = 0; at < segments.length; at += STRIDE) {
      const westLon = segments[at]!;
      const eastLon = segments[at + 2]!;
      if (east < westLon - margin || west > eastLon + margin) continue;
      const westLat = segments[at + 1]!;
      const eastLat = segments[at + 3]!;
      if (north < Math.min(westLat, eastLat) - margin || south > Math.max(westLat, eastLat) + margin) continue;
      const run = eastLon - westLon;
      const rise = eastLat - westLat;
      const highest = run * (north - westLat) - rise * ((rise > 0 ? west : east) - westLon);
      const lowest = run * (south - westLat) - rise * ((rise > 0 ? east : west) - westLon);
      const slack = margin * (run + Math.abs(rise));
      if (highest >= -slack && lowest <= slack) return true;
    }
    return false;
  }
}

type Edge = readonly [from: Vertex, to: Vertex];

/** Replaces a vertex at a pole, whose longitude means nothing, by one on the meridian of each neighbour. */
function spreadPoles(vertices: readonly Vertex[]): Vertex[] {
  const corners = vertices.flatMap(([lat, lon], i): Vertex[] => {
    if (Math.abs(lat) !== 90) return [[lat, lon]];
    const neighbours = [vertices.at(i - 1)!, vertices[(i + 1) % vertices.length]!];
    // From pole to pole there is no meridian to follow but the one that is written.
    return neighbours.flatMap(([otherLat, otherLon]): Vertex[] =>
      otherLat === lat ? [] : [[lat, otherLat === -lat ? lon : otherLon]],
    );
  });
  return corners.length > 0 ? corners : [vertices[0]!];
}

/** Its longitudes run on past the antimeridian. */
interface Survey extends Rectangle {
  /** How often the ring goes round the axis, eastward. */
  readonly turns: number;
  /** The signed area between the ring and the equator, where a hemisphere has 360. */
  readonly area: number;
}

function survey(edges: readonly Edge[]): Survey {
  let [south, north, west, east, turns, area] = [90, -90, 180, -180, 0, 0];
  for (const [[fromLat, fromLon], [lat, lon]] of edges) {
    const run = eastward(fromLon, lon);
    turns += Math.round((run - (lon - fromLon)) / 360);
    area += run * meanSine(fromLat * RADIANS_PER_DEGREE, lat * RADIANS_PER_DEGREE);
    south = Math.min(south, lat);
    north = Math.max(north, lat);
    west = Math.min(west, lon + 360 * turns);
    east = Math.max(east, lon + 360 * turns);
  }
  return { south, north, west, east, turns, area };
}

function meanSine(from: number, to: number): number {
  const half = (to - from) / 2;
  return Math.sin(from + half) * (half === 0 ? 1 : Math.sin(half) / half);
}

function segmentsOf([from, to]: Edge): number[] {
  const [[lowLat, low], [highLat, high]] = from[1] <= to[1] ? [from, to] : [to, from];
  if (high - low <= 180) return [low, lowLat, high, highLat];
  const before = 180 - high;
  const after = low + 180;
  const cutLat = before === 0 ? highLat : highLat + (lowLat - highLat) * (before / (before + after));
  return [high, highLat, 180, cutLat, -180, cutLat, low, lowLat];
}
