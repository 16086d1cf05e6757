import { limits } from '../../../proto/limits.ts';
import type { VectorMapping } from '../../../proto/schema/mapping.ts';
import { box, circle, polygon, type Shape } from '../spatial/shape.ts';
import { checkCoordinates, METERS_PER } from '../spatial/sphere.ts';
import { excessive, invalid } from '../syntax/refusals.ts';
import type { Area, Coordinates, Operand, Place } from '../syntax/tree.ts';
import { objectionTo } from '../vector/similarity.ts';
import type { BoundNearest, Origin } from './bound.ts';
import { numberIn, type Operands } from './operands.ts';
import type { Nearest } from './plan.ts';

// Places and vectors, from the operands of one request.

const VERTEX = /^\(?([^,()]*),([^,()]*)\)?$/;

export function originOf(coordinates: Coordinates, operands: Operands): Origin {
  const [latitude, longitude] = degreesOf(coordinates, operands);
  return { latitude, longitude };
}

export function shapeOf(area: Area, operands: Operands): Shape {
  switch (area.kind) {
    case 'circle': {
      const center = degreesOf(area.center, operands);
      const meters = operands.number(area.radius, 'A radius') * METERS_PER[area.unit];
      return placed(area.place, () => circle(...center, meters));
    }
    case 'box': {
      const [topLeft, bottomRight] = [degreesOf(area.topLeft, operands), degreesOf(area.bottomRight, operands)];
      return placed(area.place, () => box(...topLeft, ...bottomRight));
    }
    case 'polygon': {
      const vertices = area.vertices.map((vertex) =>
        'latitude' in vertex ? degreesOf(vertex, operands) : vertexOf(vertex, operands),
      );
      return placed(area.place, () => polygon(vertices));
    }
  }
}

export function boundNearest({ field, vector, k, place }: Nearest, operands: Operands): BoundNearest {
  const mapping = field.vector!;
  const elements = elementsOf(vector, mapping, operands);
  const objection = objectionTo(mapping, elements);
  if (objection) throw refusal(objection, place);
  return { field, vector: Float32Array.from(elements), k: k && countOf(k, operands) };
}

/** One of the wrong length is not worth reading, so its elements may be missing. */
function elementsOf(given: readonly Operand[], mapping: VectorMapping, operands: Operands): ArrayLike<number> {
  const use = 'An element of a vector';
  if (given.length !== 1) return given.map((operand) => operands.number(operand, use));
  const operand = given[0]!;
  const count = operands.count(operand);
  if (count !== 1 && count !== mapping.dimension) return { length: count };
  const values = operands.all(operand);
  const whole = count === 1 ? values[0] : undefined;
  if (whole instanceof Uint8Array) return numbersInBytes(whole, mapping, operand);
  const elements = Array.isArray(whole) ? whole : values;
  if (elements.length !== mapping.dimension) return { length: elements.length };
  return elements.map((element) => numberIn(element, operand, use));
}

function numbersInBytes(bytes: Uint8Array, { element }: VectorMapping, { text, place }: Operand): Int8Array {
  if (element === 'byte') return new Int8Array(bytes.buffer, bytes.byteOffset, bytes.length);
  throw invalid(`The parameter :${text} holds bytes, but the field holds floats`, place, ' Give a list of numbers.');
}

function countOf(k: Operand, operands: Operands): number {
  const count = operands.number(k, 'k');
  if (!Number.isInteger(count) || count < 1) {
    throw invalid(`k must be a whole number, 1 or more, but it is ${count}`, k.place);
  }
  if (count > limits.queryRows) throw excessive(`k is more than ${limits.queryRows}`, k.place, ' Ask for fewer.');
  return count;
}

function degreesOf({ latitude, longitude }: Coordinates, operands: Operands): [number, number] {
  return checked(operands.number(latitude, 'A latitude'), operands.number(longitude, 'A longitude'), latitude.place);
}

function vertexOf(operand: Operand, operands: Operands): [number, number] {
  const match = VERTEX.exec(operands.text(operand, 'A vertex').trim());
  if (!match) {
    throw invalid(
      `The parameter :${operand.text} is not a vertex`,
      operand.place,
      " Give text such as '(41.9, 12.4)'.",
    );
  }
  const [latitude, longitude] = match.slice(1).map((text) => numberIn(text.trim(), operand, 'A coordinate'));
  return checked(latitude!, longitude!, operand.place);
}

function checked(latitude: number, longitude: number, place: Place): [number, number] {
  placed(place, () => checkCoordinates(latitude, longitude));
  return [latitude, longitude];
}

/** Geometry objects with a `RangeError`, and knows nothing of the query's text. */
function placed<T>(place: Place, make: () => T): T {
  try {
    return make();
  } catch (error) {
    throw error instanceof RangeError ? refusal(error.message, place) : error;
  }
}

/** Puts the place at the end of the first sentence. */
function refusal(sentences: string, place: Place): Error {
  const [cause, ...advice] = sentences.split(/\.(?= [A-Z]|$)/);
  return invalid(cause!, place, advice.join('.'));
}
