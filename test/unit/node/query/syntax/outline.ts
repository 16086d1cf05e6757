import { IckleParser } from '../../../../../node/query/syntax/parser.ts';

const parser = new IckleParser();

export const parse = (text) => parser.parse(text);

const operand = ({ kind, text, quoted }) => (kind === 'parameter' ? `:${text}` : quoted ? `'${text}'` : text);
const point = (at) => (at.latitude ? `${operand(at.latitude)}/${operand(at.longitude)}` : operand(at));

export function expression(node) {
  if (node.kind === 'path') return node.names.join('.');
  if (node.kind === 'distance') return `distance(${expression(node.point)} ${point(node.from)} ${node.unit})`;
  return `${node.function}(${node.distinct ? 'distinct ' : ''}${node.argument ? expression(node.argument) : ''})`;
}

function search({ kind, operand: term, distance, pattern, low, high }) {
  if (kind === 'words') return operand(term) + (distance === undefined ? '' : `~${distance}`);
  if (kind === 'regexp') return `/${pattern}/`;
  const from = low ? (low.inclusive ? '[' : '{') + operand(low.operand) : '';
  return `${from}..${high ? operand(high.operand) + (high.inclusive ? ']' : '}') : ''}`;
}

const areas = {
  circle: ({ center, radius, unit }) => [point(center), operand(radius), unit],
  box: ({ topLeft, bottomRight }) => [point(topLeft), point(bottomRight)],
  polygon: ({ vertices }) => vertices.map(point),
};

const tests = {
  equals: (test) => `=${operand(test.operand)}`,
  inequality: (test) => test.operator + operand(test.operand),
  between: ({ low, high }) => ` between ${operand(low)} ${operand(high)}`,
  in: ({ operands }) => ` in ${operands.map(operand)}`,
  like: (test) => ` like ${operand(test.pattern)}${test.escape ? ` escape ${operand(test.escape)}` : ''}`,
  null: () => ' null',
  text: (test) => `:${search(test.search)}${test.boost === 1 ? '' : `^${test.boost}`}`,
  within: ({ area }) => ` ${area.kind} ${areas[area.kind](area).join(' ')}`,
  nearest: ({ vector, k, filtering }) =>
    ` near ${vector.map(operand)}${k ? ` k=${operand(k)}` : ''}${filtering ? ` among ${outline(filtering)}` : ''}`,
};

/** A condition on one line, with every bracket shown. */
export function outline(condition) {
  if (condition.kind === 'not') return `not(${outline(condition.part)})`;
  if (condition.kind === 'predicate') return expression(condition.subject) + tests[condition.test.kind](condition.test);
  return `${condition.kind}(${condition.parts.map(outline).join(', ')})`;
}
