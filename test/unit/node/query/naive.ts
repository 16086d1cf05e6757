// What a query means, worked out on plain objects in the most direct way. It shares no code with the engine.

export const COLOURS = ['RED', 'GREEN', 'BLUE'];

export function isLike(text, pattern) {
  const letters = [...text];
  let reached = [true, ...letters.map(() => false)];
  for (const symbol of pattern) {
    const before = reached;
    reached = before.map((_, at) =>
      symbol === '%'
        ? before.slice(0, at + 1).includes(true)
        : at > 0 && before[at - 1] && (symbol === '_' || symbol === letters[at - 1]),
    );
  }
  return reached.at(-1);
}

function compare(a, b, type) {
  if (type === 'enum') return COLOURS.indexOf(a) - COLOURS.indexOf(b);
  if (type === 'string') return Buffer.compare(Buffer.from(a), Buffer.from(b));
  if (Number.isNaN(a) || Number.isNaN(b)) return Number.isNaN(a) - Number.isNaN(b);
  return a < b ? -1 : a > b ? 1 : 0;
}

/** Every value under a path, as `{ value, implied }`. An absent message or an empty list gives one null. */
function valuesOf(object, field, names = field.path.split('.')) {
  const found = object[names[0]];
  if (names.length === 1 && field.zero !== undefined && found === undefined) {
    return [{ value: field.zero, implied: true }];
  }
  const items = found === undefined ? [] : [found].flat();
  if (items.length === 0) return [{ value: null }];
  return items.flatMap((item) => (names.length === 1 ? { value: item } : valuesOf(item, field, names.slice(1))));
}

function holds(condition, read, negated = false) {
  const { op, parts, term, operands } = condition;
  if (op === 'NOT') return holds(parts[0], read, !negated);
  if (parts) return parts[(op === 'AND') !== negated ? 'every' : 'some']((part) => holds(part, read, negated));
  if (op === 'IS NULL') return read(term).some(({ value, implied }) => (value === null || !!implied) !== negated);
  const values = read(term).flatMap(({ value }) => value ?? []);
  const against = (value, index) => compare(value, operands[index], term.type);
  if (op === 'LIKE') return values.some((value) => isLike(value, operands[0])) !== negated;
  if (op === '=' || op === 'IN') {
    return values.some((value) => operands.some((_, index) => against(value, index) === 0)) !== negated;
  }
  return values.some((value) => {
    const order = against(value, 0);
    const inRange = op === 'BETWEEN' && order >= 0 && against(value, 1) <= 0;
    return { '<': order < 0, '<=': order <= 0, '>': order > 0, '>=': order >= 0, BETWEEN: inRange }[op] !== negated;
  });
}

/** Tries every combination of elements. A join is `{ alias, parent, path }`, and a term names its `alias`. */
export function holdsJoined(condition, joins, objects) {
  if (joins.length === 0) return holds(condition, (term) => valuesOf(objects[term.alias], term));
  const [{ alias, parent, path }, ...rest] = joins;
  return valuesOf(objects[parent], { path }).some(
    ({ value }) => value !== null && holdsJoined(condition, rest, { ...objects, [alias]: value }),
  );
}

const DECIMALS = 1200n;
const SCALE = 10n ** DECIMALS;

/** Adds in decimal with digits to spare, and leaves the rounding to the language's own parser. */
function quotient(numbers, divisor) {
  const special = numbers.filter((number) => typeof number === 'number' && !Number.isFinite(number));
  if (special.length > 0) return special.reduce((a, b) => a + b);
  let sum = 0n;
  for (let number of numbers) {
    let halvings = 0n;
    for (; typeof number === 'number' && !Number.isInteger(number); halvings++) number *= 2;
    sum += (BigInt(number) * SCALE) >> halvings;
  }
  return Number(`${sum / BigInt(divisor)}e-${DECIMALS}`);
}

function aggregate({ call, field }, objects) {
  if (!field) return objects.length;
  const values = objects.flatMap((object) => valuesOf(object, field)).flatMap(({ value }) => value ?? []);
  values.sort((a, b) => compare(a, b, field.type));
  if (call === 'COUNT') return values.length;
  if (call === 'DISTINCT') return values.filter((one, i) => i === 0 || compare(one, values[i - 1], field.type)).length;
  if (values.length === 0) return null;
  if (call === 'MIN' || call === 'MAX') return values.at(call === 'MIN' ? 0 : -1);
  if (call === 'SUM' && field.type === 'integer') return values.reduce((sum, value) => sum + BigInt(value), 0n);
  return quotient(field.type === 'float' ? values.map(Math.fround) : values, call === 'AVG' ? values.length : 1);
}

function shown(value) {
  if (typeof value !== 'bigint') return value === 0 ? 0 : value;
  if (Number.isSafeInteger(Number(value))) return Number(value);
  return value >= -(2n ** 63n) && value < 2n ** 64n ? value : String(value);
}

/** Takes the entries in the order of their marshalled keys, and returns every row, before paging. */
export function evaluate({ select, distinct, where, groupBy, having, orderBy }, entries) {
  const cell = (row, term) => row.read(term)[0].value;
  const signature = (row, terms) => terms.map((term) => `${cell(row, term) === null} ${cell(row, term)}`).join('|');
  let rows = entries
    .map(({ id, object }) => ({ key: id, object, read: (field) => valuesOf(object, field) }))
    .filter(({ read }) => !where || holds(where, read));
  if (groupBy) {
    const groups = new Map(groupBy.length === 0 ? [['', []]] : []);
    for (const row of rows) {
      groups.set(signature(row, groupBy), [...(groups.get(signature(row, groupBy)) ?? []), row.object]);
    }
    const reader = (objects) => (term) => [
      { value: term.call ? aggregate(term, objects) : valuesOf(objects[0], term)[0].value },
    ];
    rows = [...groups.values()].map((objects) => ({ read: reader(objects) }));
    rows = rows.filter(({ read }) => !having || holds(having, read));
  }
  if (distinct) rows = [...new Map(rows.map((row) => [signature(row, select), { read: row.read }])).values()];
  const order = [...orderBy, ...(distinct ? select : (groupBy ?? [])).map((term) => ({ term, descending: false }))];
  rows.sort((left, right) => {
    for (const { term, descending } of order) {
      const [a, b] = [cell(left, term), cell(right, term)];
      const result =
        a === null || b === null ? (a === null) - (b === null) : compare(a, b, term.type) * (descending ? -1 : 1);
      if (result !== 0) return result;
    }
    return 0;
  });
  return rows.map((row) => ({ key: row.key ?? null, cells: select.map((term) => shown(cell(row, term))) }));
}
