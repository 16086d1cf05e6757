import { expect, test } from 'vitest';
import { shuffled } from '../../../../cluster/runtime/random.ts';
import { marshal } from '../../../../proto/values/marshal.ts';
import { SeededRandom } from '../../../simulation/world/random.ts';
import { cacheOf, scatter, schemasOf } from './harness.ts';
import { COLOURS, evaluate, holdsJoined } from './naive.ts';

const signed32 = [0, 1, -1, 2, 300, 2 ** 31 - 1, -(2 ** 31)];
const unsigned32 = [0, 1, 2, 2 ** 31, 2 ** 32 - 1];
const signed64 = [0n, -1n, 2n ** 35n, 2n ** 53n, 2n ** 53n + 1n, -(2n ** 53n) - 1n, 2n ** 63n - 1n, -(2n ** 63n)];
const unsigned64 = [0n, 7n, 2n ** 53n + 1n, 2n ** 63n, 2n ** 64n - 2n, 2n ** 64n - 1n];
const finite = [0, -0, 0.1, 0.2, -0.3, 1 / 3, 1e16, -1e16, 1e40, 1e-30, 5e-324, 3e-310, 1.7e308, -1.7e308, 1e200];
const special = [0, -0, 1.5, Number.NaN, Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
const strings = ['', 'a', 'ab', 'a\0', 'B', "it's", 'é', '\uffee', '😀a'];

const scalars = [
  ...['int32', 'sint32', 'sfixed32'].map((proto) => ({ proto, type: 'integer', pool: signed32 })),
  ...['uint32', 'fixed32'].map((proto) => ({ proto, type: 'integer', pool: unsigned32 })),
  ...['int64', 'sint64', 'sfixed64'].map((proto) => ({ proto, type: 'integer', pool: signed64 })),
  ...['uint64', 'fixed64'].map((proto) => ({ proto, type: 'integer', pool: unsigned64 })),
  ...[finite, finite, special].map((pool) => ({ proto: 'double', type: 'double', pool })),
  { proto: 'float', type: 'float', pool: [0, 0.1, -0.7, 3.25, 1e10, 1.1e-20] },
  ...[strings, strings, strings].map((pool) => ({ proto: 'string', type: 'string', pool })),
  { proto: 'bool', type: 'boolean', pool: [false, true] },
  { proto: 'Colour', type: 'enum', pool: COLOURS },
];

/** A message of random scalars that also holds itself, once and in a list. */
function generateSchema(random) {
  const own = Array.from({ length: 7 }, (_, index) => {
    const scalar = random.pick(scalars);
    const label = index === 0 ? 'optional' : random.pick(['optional', 'repeated', '']);
    return { ...scalar, path: `f${index}`, label, zero: label === '' ? scalar.pool[0] : undefined };
  });
  const declarations = own.map(({ label, proto, path }, index) => `${label} ${proto} ${path} = ${3 + index ** 4};`);
  const schemas = schemasOf(`syntax = "proto3"; enum Colour { RED = 0; GREEN = 1; BLUE = 2; }
    ${random.chance(0.5) ? '/** @TypeId(70000) */' : ''}
    message T { T one = 1; repeated T many = 2; ${declarations.join(' ')} }`);
  const fields = ['', '', '', 'one.', 'one.one.', 'many.', 'one.many.', 'many.one.'].flatMap((prefix) =>
    own.map((field) => {
      const path = prefix + field.path;
      return { ...field, path, text: path, repeated: field.label === 'repeated' || prefix.includes('many') };
    }),
  );
  return { schemas, own, fields };
}

const several = (random, least, most, make) => Array.from({ length: random.int(least, most) }, make);

function generateObject(random, own, depth) {
  const object = {};
  for (const { path, label, pool } of own.filter(() => random.chance(0.8))) {
    object[path] = label === 'repeated' ? several(random, 0, 3, () => random.pick(pool)) : random.pick(pool);
  }
  if (depth > 0 && random.chance(0.7)) object.one = generateObject(random, own, depth - 1);
  if (depth > 0) object.many = several(random, 0, 2, () => generateObject(random, own, depth - 1));
  return object;
}

function generateAggregate(random, fields) {
  if (random.chance(0.15)) return { call: 'COUNT', text: 'COUNT(*)', type: 'integer', pool: [1, 2, 5] };
  const field = random.pick(fields);
  const numeric = ['integer', 'double', 'float'].includes(field.type);
  const call = random.pick(['COUNT', 'DISTINCT', 'MIN', 'MAX', ...(numeric ? ['SUM', 'AVG', 'SUM', 'AVG'] : [])]);
  const text = call === 'DISTINCT' ? `COUNT(DISTINCT ${field.path})` : `${call}(${field.path})`;
  if (call === 'COUNT' || call === 'DISTINCT') return { call, field, text, type: 'integer', pool: [0, 1, 2, 5] };
  const isDouble = call === 'AVG' || (call === 'SUM' && field.type !== 'integer');
  return { call, field, text, type: isDouble ? 'double' : field.type, pool: isDouble ? finite : field.pool };
}

function generateCondition(random, pickTerm, params, depth) {
  if (depth > 0 && random.chance(0.6)) {
    const op = random.pick(['AND', 'OR', 'OR', 'NOT']);
    const parts = several(random, 1, op === 'NOT' ? 1 : 3, () =>
      generateCondition(random, pickTerm, params, depth - 1),
    );
    return { op, parts, text: op === 'NOT' ? `NOT ${parts[0].text}` : `(${parts.map((p) => p.text).join(` ${op} `)})` };
  }
  const term = pickTerm();
  const like = term.type === 'string' && random.chance(0.4);
  const op = like ? 'LIKE' : random.pick(['=', '<', '<=', '>', '>=', 'IN', 'BETWEEN', 'IS NULL']);
  const length = { IN: random.int(1, 4), BETWEEN: 2, 'IS NULL': 0 }[op] ?? 1;
  const operands = Array.from({ length }, () => random.pick(like ? ['a%', '_', '%a', '_%_', '%', ''] : term.pool));
  const texts = operands.map((operand) => {
    if (random.chance(0.3) || special.slice(3).includes(operand)) {
      const name = `p${Object.keys(params).length}`;
      params[name] = operand;
      return `:${name}`;
    }
    return typeof operand === 'string' ? `'${operand.replaceAll("'", "''")}'` : String(operand);
  });
  const tail = op === 'IN' ? `(${texts.join(', ')})` : texts.join(' AND ');
  const predicate = { op, term, operands, text: `${term.text} ${op} ${tail}` };
  const opposite = { '=': '!=', IN: 'NOT IN', LIKE: 'NOT LIKE', BETWEEN: 'NOT BETWEEN', 'IS NULL': 'IS NOT NULL' }[op];
  if (!opposite || random.chance(0.6)) return predicate;
  return { op: 'NOT', parts: [predicate], text: `${term.text} ${opposite} ${tail}` };
}

function generateQuery(random, fields) {
  const params = {};
  const single = () => random.pick(fields.filter(({ repeated }) => !repeated));
  const groupBy = random.chance(0.5) ? several(random, 0, 2, single) : undefined;
  const groupTerm = () =>
    groupBy.length > 0 && random.chance(0.3) ? random.pick(groupBy) : generateAggregate(random, fields);
  const term = groupBy ? groupTerm : single;
  const select = several(random, 1, 3, term);
  const distinct = random.chance(0.2);
  const where = random.chance(0.7) ? generateCondition(random, () => random.pick(fields), params, 2) : undefined;
  const having = groupBy?.length && random.chance(0.4) ? generateCondition(random, term, params, 1) : undefined;
  const orderBy = several(random, 0, 2, () => ({
    term: distinct ? random.pick(select) : term(),
    descending: random.chance(0.5),
  }));
  const clause = (keyword, texts) => (texts?.[0] ? ` ${keyword} ${texts.join(', ')}` : '');
  const textOf = ({ text }) => text;
  const text = [
    clause(distinct ? 'SELECT DISTINCT' : 'SELECT', select.map(textOf)),
    ' FROM T',
    clause('WHERE', [where?.text]),
    clause('GROUP BY', groupBy?.map(textOf)),
    clause('HAVING', [having?.text]),
    clause(
      'ORDER BY',
      orderBy.map(({ term, descending }) => term.text + (descending ? ' DESC' : '')),
    ),
  ].join('');
  return { text, params, select, distinct, where, groupBy, having, orderBy };
}

test.each(Array.from({ length: 12 }, (_, seed) => seed))(
  'random queries agree with a naive evaluator however the entries are split (seed %i)',
  (seed) => {
    const random = new SeededRandom(seed);
    const { schemas, own, fields } = generateSchema(random);
    const entries = Array.from({ length: 30 }, (_, index) => {
      const id = random.pick([index * 37, `k${index}`]);
      const object = generateObject(random, own, 2);
      return { id, object, key: marshal(id, schemas), value: marshal({ _type: 'T', ...object }, schemas) };
    }).sort((a, b) => Buffer.compare(a.key, b.key));

    for (let round = 0; round < 40; round++) {
      const query = generateQuery(random, fields);
      const [offset, maxResults] = [random.pick([0, 0, 0, 1, 7]), random.pick([0, 1, 5, 100, 100])];
      const shares = several(random, 1, 5, () => []);
      for (const entry of shuffled(random, entries)) random.pick(shares).push(entry);

      const all = evaluate(query, entries);
      const page = all.slice(offset, offset + maxResults);
      expect(scatter(schemas, shares, query.text, { params: query.params, offset, maxResults }), query.text).toEqual({
        columns: query.select.map(({ text }) => text),
        keys: page.map(({ key }) => key),
        rows: page.map(({ cells }) => cells),
        hitCount: all.length,
        hitCountExact: true,
        truncated: all.length > offset + maxResults,
      });
    }
  },
);

test.each([0, 1, 2, 3])('random joins agree with trying every combination of elements (seed %i)', (seed) => {
  const random = new SeededRandom(seed);
  const { schemas, own, fields } = generateSchema(random);
  const objects = Array.from({ length: 15 }, () => generateObject(random, own, 2));
  const cache = cacheOf(schemas, 'T', objects);

  for (let round = 0; round < 25; round++) {
    const aliases = ['t'];
    const joins = several(random, 1, 3, (_, index) => {
      const join = {
        alias: `j${index}`,
        parent: random.pick(aliases),
        path: random.pick(['many', 'many', 'one.many']),
      };
      aliases.push(join.alias);
      return join;
    });
    const pickTerm = () => {
      const [alias, field] = [random.pick(aliases), random.pick(fields)];
      return { ...field, alias, text: `${alias}.${field.path}` };
    };
    const params = {};
    const where = generateCondition(random, pickTerm, params, 3);
    const clauses = joins.map(({ alias, parent, path }) => `JOIN ${parent}.${path} ${alias}`);
    const text = `SELECT t.f0 FROM T t ${clauses.join(' ')} WHERE ${where.text}`;
    const keys = objects.flatMap((t, index) => (holdsJoined(where, joins, { t }) ? index + 1 : []));
    expect(cache.query(text, { params }).keys, text).toEqual(keys);
  }
});
