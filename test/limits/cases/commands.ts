// What a starting node and the other commands take.
import { expect, onTestFinished } from 'vitest';
import { resolveSettings } from '../../../node/config/settings.ts';
import { limits } from '../../../proto/limits.ts';
import { CliProcess, runCli } from '../../../scripts/processes.ts';
import { type CappedNode, capped, type Figures } from '../capped-node.ts';
import { expectRefusal, file, KiB, lowered, outside, type Table, times, unit } from '../case.ts';

async function expectFailure(args: string[], cause: RegExp | string, lowered?: Figures): Promise<void> {
  const process = new CliProcess(args, capped({ lowered }));
  onTestFinished(() => process.kill());
  const { code, stderr } = await process.exited;
  expect(stderr).toMatch(cause);
  expect(code).toBeGreaterThan(0);
}

const expectNoStart = (flags: string[], cause: RegExp | string, lowered?: Figures) =>
  expectFailure(['serve', '--port', '0', '--cluster-port', '0', ...flags], cause, lowered);

/** A node starts and serves with the flags for the limit, and none starts with those for one more. */
function starting(
  cause: RegExp | string,
  flagsOf: (size: number) => string[],
  check: (node: CappedNode, limit: number) => Promise<void>,
) {
  return outside(
    async (node, limit) => {
      await check(node, limit);
      await expectNoStart(flagsOf(limit + 1), cause);
    },
    (limit) => ({ flags: flagsOf(limit) }),
  );
}

const tasks = (names: string[]) => `export const tasks = { ${names.map((name) => `${name}: () => '${name}'`)} };`;
const runs = (nameOf: (limit: number) => string) => async (node: CappedNode, limit: number) =>
  expect(await node.grid.execute(nameOf(limit))).toBe(nameOf(limit));

/** The file at the limit is loaded, and nothing of the one past it. */
function loading(
  cause: RegExp | string,
  name: string,
  contentOf: (size: number) => string,
  flags = [],
  rowsOf = (_) => 1,
) {
  return async (node: CappedNode, limit: number) => {
    const cache = await node.cache();
    const args = (size) => ['load', cache.name, file(name, contentOf(size)), '--server', node.server, ...flags];
    await expectFailure(args(limit + 1), cause, limits);
    expect(await cache.size()).toBe(0);
    expect(await runCli(args(limit), capped({ lowered: limits }))).toMatchObject({ code: 0 });
    expect(await cache.size()).toBe(rowsOf(limit));
  };
}

const object = (count: number) => Object.fromEntries(times(count, (at) => [`f${at}`, at]));

export default {
  plugins: starting(
    /--plugins.*256/,
    (count) => ['--plugins', times(count, (at) => file('p.mjs', tasks([`t${at + 1}`]))).join()],
    runs((limit) => `t${limit}`),
  ),
  pluginNames: starting(
    'one more than the 10000',
    (count) => ['--plugins', file('p.mjs', tasks(times(count, (at) => `t${at + 1}`)))],
    runs((limit) => `t${limit}`),
  ),
  functionNameLength: starting(
    'needs a name of up to 255',
    (length) => ['--plugins', file('p.mjs', tasks(['t'.repeat(length)]))],
    runs((limit) => 't'.repeat(limit)),
  ),
  pluginLoadMs: lowered(3000, async (node, _pluginLoadMs) => {
    expect((await node.grid.plugins()).tasks).toContain('count');
    const stuck = file('p.mjs', 'await new Promise(() => setInterval(() => {}, 1000));');
    await expectNoStart(['--plugins', stuck], 'has not finished loading after 200 ms', { pluginLoadMs: 200 });
  }),
  settingsFileBytes: starting(
    'is over 1048576 bytes',
    (size) => ['--config', file('tessera.yaml', 'zone: east\n#'.padEnd(size, '.'))],
    async (node) => expect(await node.grid.members()).toMatchObject([{ zone: 'east' }]),
  ),
  memberLabelLength: starting(
    /--zone.*128/,
    (length) => ['--zone', 'z'.repeat(length), '--machine', 'm'.repeat(128)],
    async (node, limit) => expect(await node.grid.members()).toMatchObject([{ zone: 'z'.repeat(limit) }]),
  ),
  // Labels are limited in characters, and all together in bytes. The rest of the details take under 50.
  memberDetailsBytes: outside(
    async (node) => {
      expect(await node.grid.members()).toMatchObject(times(2, () => ({ zone: '東'.repeat(128) })));
      await expectNoStart(['--zone', '東'.repeat(128), '--machine', 'm'.repeat(128)], /take 5\d\d bytes together.*512/);
    },
    { members: 2, flags: ['--zone', '東'.repeat(128), '--machine', 'm'.repeat(78)] },
  ),
  seeds: unit(async (limit) => {
    const settle = (count) => resolveSettings({ seeds: times(count, (at) => `127.0.0.1:${20_000 + at}`) });
    expect(settle(limit).seeds).toHaveLength(limit);
    await expectRefusal(() => settle(limit + 1), 'STARTUP_FAILED', /seeds.*256/);
  }),
  expectedMembers: unit(async (limit) => {
    const settle = (count) => resolveSettings({ seeds: ['127.0.0.1:20000'], expect: count });
    expect(settle(limit).expect).toBe(limit);
    await expectRefusal(() => settle(limit + 1), 'STARTUP_FAILED', /expect.*1,?000/);
  }),
  devNodes: unit(async (limit) => {
    // Flags are checked in order, so the bad port shows that the count was taken, and spares us that many processes.
    await expectFailure(['dev', '--nodes', `${limit}`, '--port', 'none'], /--port/);
    await expectFailure(['dev', '--nodes', `${limit + 1}`, '--port', 'none'], /--nodes.*32/);
  }),

  loadDepth: outside(
    loading('nest more than 16 deep', 'deep.jsonl', (depth) => `${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`),
  ),
  loadFields: outside(
    loading('one property too many', 'wide.jsonl', (count) =>
      JSON.stringify({ a: object(700), b: object(700), c: object(count - 1403) }),
    ),
  ),
  // The length is checked as each piece of 64 KiB is read.
  loadRowLength: outside(
    loading('This row is longer than 33,554,432 characters', 'long.jsonl', (length) => {
      const past = length > limits.loadRowLength ? 128 * KiB : 0;
      return `${'{"a":'.padEnd(length + past - 3)}1}\n`;
    }),
  ),
  loadKeyedRows: lowered(
    1000,
    loading(
      'With --key a file may have 1,000 rows',
      'keyed.csv',
      (rows) => `id,n\n${times(rows, (at) => `${at},1\n`).join('')}`,
      ['--key', 'id'],
      (rows) => rows,
    ),
  ),
} satisfies Table;
