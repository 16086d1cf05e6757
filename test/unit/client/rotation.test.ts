import { expect, test, vi } from 'vitest';
import { Rotation } from '../../../client/rotation.ts';

function picks(balancer?: (servers: string[], cache: string) => unknown) {
  const warn = vi.fn();
  const rotation = new Rotation<string>(balancer as never, warn);
  rotation.update(new Map(['a', 'b', 'c'].map((name) => [`${name}:1`, name])));
  return { order: Array.from({ length: 6 }, () => rotation.next('books')).join(''), warn };
}

test('servers take turns unless a balancer says otherwise', () => {
  expect(picks().order).toBe('bcabca');
  expect(picks((servers, cache) => servers[cache === 'books' ? 2 : 0]).order).toBe('cccccc');
});

test.each([
  ['throws', () => JSON.parse('{')],
  ['returns nothing', () => {}],
  ['names another server', () => 'd:1'],
  ['rejects', () => Promise.reject(new Error('Late'))],
  ['changes the list', (servers: string[]) => servers.pop()],
])('a balancer that %s is warned of once, and servers take turns', (_, balancer) => {
  const { order, warn } = picks(balancer);
  expect(order).toBe('bcabca');
  expect(warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('round robin'));
});
