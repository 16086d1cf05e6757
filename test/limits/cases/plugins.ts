// Tasks and compute functions, from plugin.mjs.
import { expect } from 'vitest';
import { limits } from '../../../proto/limits.ts';
import type { CappedNode } from '../capped-node.ts';
import { edge, elsewhere, expectRefusal, lowered, outside, type Table, times } from '../case.ts';
import { bytesOf, wrap, wrappedOf } from '../raw-grpc.ts';

const params = (count: number) => times(count, (at) => ({ name: `p${at}`, value: wrap(at) }));

/** Holds `limit` tasks on the member, and sees the next refused and those finish. */
async function crowd(node: CappedNode, limit: number, members: string[], cause: string) {
  const cache = await node.cache({ mode: 'local' });
  const on = (member) => node.grpc.call('Execute', { task: { name: 'hold' }, member });
  const calls = times(limit, (at) => on(members[at % members.length]));
  const invoke = (name) => node.grpc.call('Invoke', { cache: cache.name, key: wrap('k'), call: { name } });
  await expect.poll(() => invoke('held'), { timeout: 60_000 }).toEqual({ result: wrap(limit) });
  await expectRefusal(on(members[0]), 'LIMIT_EXCEEDED', cause);
  await invoke('release');
  expect((await Promise.all(calls)).filter(({ result }) => result.equals(wrap('released')))).toHaveLength(limit);
}

export default {
  computeParams: outside(
    edge('LIMIT_EXCEEDED', 'at most 1024 parameters', async (node, count) => {
      const call = { name: 'count', params: Object.fromEntries(params(count).map(({ name, value }) => [name, value])) };
      const request = { cache: (await node.cache()).name, key: wrap('k'), call };
      expect(await node.grpc.call('Invoke', request)).toEqual({ result: wrap(count) });
    }),
  ),
  failureLength: outside(async (node, limit) => {
    const cache = await node.cache();
    const messageOf = (length) =>
      cache.invoke('k', 'fail', { length }).catch(({ code, message }) => `${code} ${message}`);
    expect(await messageOf(limit - 100)).toMatch(new RegExp(`^PLUGIN_FAILED .* x{${limit - 100}}\\.?$`));
    expect(await messageOf(100 * limit)).toMatch(new RegExp(`^PLUGIN_FAILED .{${limit}}…$`));
  }),
  replyBytes: outside(async (node, limit) => {
    const cache = await node.cache();
    const { length } = bytesOf(limit);
    expect((await cache.invoke('k', 'make', { length })).length).toBe(length);
    await expectRefusal(
      cache.invoke('k', 'make', { length: length + 1 }),
      'LIMIT_EXCEEDED',
      "'make' takes 16385 bytes",
    );
    expect(await cache.get('k')).toBe(length);
  }),
  replyBytesPerSegment: [
    // Calls past the limit wait until their client has had the earlier results.
    outside(async (node, limit) => {
      const cache = await node.cache({ segments: 1 });
      const [count, { length }] = [(3 * limit) / limits.replyBytes, bytesOf(limits.replyBytes)];
      const results = await Promise.all(times(count, (key) => cache.invoke(key, 'make', { length })));
      expect([results.filter((it) => it.length === length).length, await cache.size()]).toEqual([count, count]);
    }),
    elsewhere(
      'simulation/hazards/compute.test.ts',
      'a client that falls silent after a burst of large results does not shut out the others',
    ),
  ],
  taskParameters: outside(
    edge('LIMIT_EXCEEDED', 'at most 1024 parameters', async (node, count) => {
      const { result } = await node.grpc.call('Execute', { task: { name: 'count', parameters: params(count) } });
      expect(result).toEqual(wrap(count));
    }),
  ),
  taskParameterBytes: outside(
    edge('LIMIT_EXCEEDED', "The parameters of 'measure' take 4194305 bytes", async (node, size) => {
      const parameters = [{ name: 'value', value: wrappedOf(size - 'value'.length) }];
      const { result } = await node.grpc.call('Execute', { task: { name: 'measure', parameters } });
      expect(result).toEqual(wrap(bytesOf(size - 'value'.length).length));
    }),
  ),
  taskResultBytes: outside(
    edge('PLUGIN_FAILED', 'Its result takes 16781313 bytes', async (node, size) => {
      const expected = bytesOf(size);
      expect(expected.equals(await node.grid.execute('make', { length: expected.length }))).toBe(true);
    }),
  ),
  allTaskResultsBytes: outside(
    async (node, limit) => {
      const outcomes = async (size) => {
        const results = await node.grid.execute('make', { length: bytesOf(size).length }, { all: true });
        return results.map((it) => it.ok || `${it.error.code} ${it.error.message}`).sort();
      };
      expect(await outcomes(limit / 3)).toEqual([true, true, true]);
      expect(await outcomes(limit / 3 + 1)).toEqual([
        expect.stringMatching(/^PLUGIN_FAILED.*37748736 bytes together/),
        true,
        true,
      ]);
    },
    { members: 3 },
  ),
  runningTasks: outside((node, limit) => crowd(node, limit, ['node-1'], 'is running 256 tasks')),
  // At its true figure it takes five members, since each runs only a quarter as many.
  awaitedTasks: lowered(100, (node, limit) => crowd(node, limit, ['node-1'], `waiting for ${limit} tasks`)),
} satisfies Table;
