import { expect } from 'vitest';
import type { ErrorCode } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { CappedNode } from '../capped-node.ts';
import { edge, expectRefusal, lowered, outside, type Table, times } from '../case.ts';

const PROTO3 = 'syntax = "proto3"; ';
const register = (node: CappedNode, name: string, text: string) =>
  node.grpc.call('RegisterSchema', { schema: { name, text } });
const fields = (count: number, mark = '') => times(count, (at) => `${mark} int32 f${at} = ${at + 1};`).join('\n');
const padded = (text: string, bytes: number) => `${PROTO3}${text} //`.padEnd(bytes, '.');

/** The schema at the limit is registered and its type `M` can be used. The one past it does not replace it. */
function schema(cause: RegExp | string, bodyOf: (size: number) => string, code: ErrorCode = 'INVALID_SCHEMA') {
  return outside(async (node, limit) => {
    await register(node, 's.proto', PROTO3 + bodyOf(limit));
    await expectRefusal(register(node, 's.proto', PROTO3 + bodyOf(limit + 1)), code, cause);
    expect((await node.grid.schemas.get('s.proto')) === PROTO3 + bodyOf(limit)).toBe(true);
    const cache = await node.cache();
    await cache.put('k', { _type: 'M' });
    expect((await cache.query('FROM M')).hitCount).toBe(1);
  });
}

const vector = (attributes: string) =>
  `/** @Indexed */ message M { /** @Vector(${attributes}) */ repeated float v = 1; }`;

export default {
  schemaBytes: schema('its 1048577 bytes are more than the limit', (size) =>
    'message M {} //'.padEnd(size - PROTO3.length, '.'),
  ),
  allSchemasBytes: outside(async (node, limit) => {
    const count = limit / limits.schemaBytes;
    for (let at = 0; at < count; at++)
      await register(node, `${at}.proto`, padded(`message M${at} {}`, limits.schemaBytes));
    await expectRefusal(register(node, 'over.proto', PROTO3), 'INVALID_SCHEMA', 'together pass the limit of 8388608');
    expect(await node.grid.schemas.names()).toHaveLength(count);
  }),
  // Each change compiles them all, so a thousand take too long.
  schemas: lowered(40, async (node, limit) => {
    const add = (at) => register(node, `${at}.proto`, `${PROTO3} message M${at} {}`);
    await Promise.all(times(limit, add));
    await expectRefusal(add(limit), 'INVALID_SCHEMA', `limit of ${limit} schemas`);
    expect(await node.grid.schemas.names()).toHaveLength(limit);
  }),
  faultySchemas: outside(async (node, limit) => {
    const metadata = await node.grid.getCache('___protobuf_metadata');
    const add = (at) => metadata.put(`${at}.proto`, 'message {');
    await Promise.all(times(limit, add));
    await expectRefusal(add(limit), 'LIMIT_EXCEEDED', 'no room for another faulty schema');
    expect(await metadata.get(`${limit - 1}.proto`)).toBe('message {');
  }, {}),
  schemaNameLength: [
    schema('name is longer than the limit of 255', (length) => `message M { int32 ${'f'.repeat(length)} = 1; }`),
    outside(
      edge('INVALID_SCHEMA', 'at most 255 characters', async (node, length) => {
        const name = '.proto'.padStart(length, 's');
        await register(node, name, PROTO3);
        expect(await node.grid.schemas.names()).toEqual([name]);
      }),
    ),
  ],
  schemaDeclarations: schema('limit of 20000 types, fields', (count) => {
    const full = times(Math.floor(count / 1000) - 1, (at) => `message T${at} { ${fields(999)} }`);
    return `${full.join('\n')} message M { ${fields(499)} } message N { ${fields(499 + (count % 1000))} }`;
  }),
  schemaDepth: schema('24 levels of nested types', (depth) => `${'message M { '.repeat(depth)}${'}'.repeat(depth)}`),
  messageFields: schema('1000 fields in M', (count) => `message M { ${fields(count)} }`),
  annotations: schema(
    'limit of 64 annotations',
    (count) =>
      `/** @Indexed */ message M { /** ${times(count, (at) => `@Basic(name = "n${at}")`).join('\n')} */ int32 n = 1; }`,
  ),
  // No attribute takes a value as deep, so one at the limit is read, and then refused for its type.
  annotationDepth: outside(async (node, limit) => {
    const value = (depth) => `${'{'.repeat(depth - 1)}"m"${'}'.repeat(depth - 1)}`;
    const nest = (depth) =>
      register(node, 's.proto', `${PROTO3} /** @Indexed(index = ${value(depth)}) */ message M {}`);
    await expectRefusal(nest(limit), 'INVALID_SCHEMA', "'index'");
    await expectRefusal(nest(limit + 1), 'INVALID_SCHEMA', 'nested more than 8 deep');
  }),
  includeDepth: schema(
    /includeDepth.*32/,
    (depth) => `/** @Indexed */ message M { /** @Embedded(includeDepth = ${depth}) */ M m = 1; }`,
  ),
  vectorDimension: [
    schema(/dimension.*16,?000/, (dimension) => vector(`dimension = ${dimension}`)),
    outside(async (node, dimension) => {
      await register(node, 'v.proto', PROTO3 + vector(`dimension = ${dimension}`));
      const cache = await node.cache({ indexing: { entities: ['M'] } });
      await cache.putAll(times(3, (key) => [key, { _type: 'M', v: times(dimension, () => key + 1) }]));
      const { hits } = await cache.query('FROM M WHERE v <-> [:v]~1', { params: { v: times(dimension, () => 2.1) } });
      expect(hits.map(({ v }) => v[0])).toEqual([2]);
    }),
  ],
  vectorBeamWidth: schema(/beamWidth.*3,?200/, (width) => vector(`dimension = 2, beamWidth = ${width}`)),
  vectorConnections: schema(/maxConnections.*512/, (count) => vector(`dimension = 2, maxConnections = ${count}`)),
  // The fields past the limit are not indexed, and queries on them scan.
  indexedFields: outside(async (node, limit) => {
    const half = fields(limit / 2 + 10, '/** @Basic */');
    const text = `message Part { ${half} } /** @Indexed */ message M { /** @Embedded */ Part a = 1; /** @Embedded */ Part b = 2; }`;
    await register(node, 'wide.proto', PROTO3 + text);
    const cache = await node.cache({ indexing: { entities: ['M'] } });
    const last = `f${limit / 2 + 9}`;
    await cache.put('k', { _type: 'M', a: { f0: 1 }, b: { [last]: 2 } });
    await cache.reindex();
    for (const where of ['m.a.f0 = 1', `m.b.${last} = 2`])
      expect((await cache.query(`FROM M m WHERE ${where}`)).hitCount).toBe(1);
    expect((await cache.searchStatistics()).queries).toMatchObject({ indexed: { count: 1 }, scanned: { count: 1 } });
  }),
  metamodelFields: outside(
    edge('LIMIT_EXCEEDED', 'The metamodel has more than 100000 fields', async (node, count) => {
      const parts = times(100, (at) => `/** @Embedded */ Part p${at} = ${at + 200};`).join('\n');
      const text = `message Part { ${fields(999, '/** @Basic */')} }
        /** @Indexed */ message M { ${parts} ${fields(count - 100_000, '/** @Basic */')} }`;
      await register(node, 'wide.proto', PROTO3 + text);
      const { name } = await node.cache({ indexing: { entities: ['M'] } });
      const [entity] = JSON.parse(await node.rest('GET', `caches/${name}/search/indexes/metamodel`));
      expect(Object.keys(entity['object-fields'].p99['value-fields'])).toHaveLength(999);
    }),
  ),
} satisfies Table;
