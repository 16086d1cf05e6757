/** A range of latitudes and one of longitudes, borders included. It never wraps: `west <= east`. */
export interface Rectangle {
  readonly south: number;
  readonly north: number;
  readonly west: number;
  readonly east: number;
}

/**
 * Rectangles that hold an area under every name that its points have: 180 beside -180, and a pole at any longitude.
 * The area wraps if `west > east`, or if one of them lies past the antimeridian.
 */
export function rectanglesOf(south: number, north: number, west: number, east: number): Rectangle[] {
  if (east - west >= 360) return [{ south, north, west: -180, east: 180 }];
  if (west < -180) return rectanglesOf(south, north, west + 360, east);
  if (east > 180) return rectanglesOf(south, north, west, east - 360);
  const rectangles: Rectangle[] = [];
  if (west > east) rectangles.push({ south, north, west, east: 180 }, { south, north, west: -180, east });
  else rectangles.push({ south, north, west, east });
  if (west === -180) rectangles.push({ south, north, west: 180, east: 180 });
  if (east === 180) rectangles.push({ south, north, west: -180, east: -180 });
  if (north >= 90) rectangles.push({ south: 90, north: 90, west: -180, east: 180 });
  if (south <= -90) rectangles.push({ south: -90, north: -90, west: -180, east: 180 });
  return rectangles;
}

export function anyHolds(rectangles: readonly Rectangle[], lat: number, lon: number): boolean {
  for (let i = 0; i < rectangles.length; i++) {
    const { south, north, west, east } = rectangles[i]!;
    if (lat >= south && lat <= north && lon >= west && lon <= east) return true;
  }
  return false;
}

/** Where a cell lies. Only `crossing` may be said in doubt. */
export type Relation = 'inside' | 'outside' | 'crossing';

export function relateToAny(rectangles: readonly Rectangle[], cell: Rectangle): Relation {
  let relation: Relation = 'outside';
  for (const { south, north, west, east } of rectangles) {
    if (cell.south >= south && cell.north <= north && cell.west >= west && cell.east <= east) return 'inside';
    if (cell.north >= south && cell.south <= north && cell.east >= west && cell.west <= east) relation = 'crossing';
  }
  return relation;
}
