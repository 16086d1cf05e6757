// Calls the code of `plugin.ts` by name. After `npm run build`: node dist/examples/tasks.js
import { connect, startNode } from '../index.ts';
import type { Bin, Part } from './plugin.ts';

const SCHEMA = `
  syntax = "proto3";
  package shop;
  /** @Indexed */
  message Part {
    /** @Text(analyzer = "camelCase") */
    string name = 1;
    int32 stock = 2;
  }`;

await using node = await startNode({ port: 0, clusterPort: 0, plugins: [new URL('plugin.js', import.meta.url)] });
await using grid = await connect({ servers: [node.address] });
await grid.schemas.register('shop.proto', SCHEMA);
const parts = await grid.createCache<Bin, Part>('parts', { indexing: {} });

const from = { aisle: 4, shelf: 2 };
const to = { aisle: 7, shelf: 1 };
await parts.put(from, { _type: 'shop.Part', name: 'hexHeadBolt', stock: 10 });

console.log('Restocked to', await parts.invoke(from, 'restock', { count: 5 }));
await grid.execute('move', { from, to, count: 3 }, { cache: 'parts', key: from });
for (const result of await grid.execute<number>('held', {}, { all: true })) {
  console.log(result.member.name, result.ok ? `holds ${result.value}` : result.error.message);
}
console.log('Bins with bolts:', (await parts.query("FROM shop.Part WHERE name : 'bolt'")).hitCount);

const headers = { 'Key-Transformer': 'bin' };
console.log(await (await fetch(`http://${node.address}/rest/v2/caches/parts/7-1`, { headers })).text());
