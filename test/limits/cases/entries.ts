import { expect } from 'vitest';
import { edge, outside, type Table } from '../case.ts';
import { wrap } from '../raw-grpc.ts';

/** Marshalled bytes of just this length. */
function wrappedOf(length: number): Buffer {
  const overhead = wrap(Buffer.alloc(length - 8)).length - (length - 8);
  return wrap(Buffer.alloc(length - overhead, 7));
}

export default {
  keyBytes: outside(
    edge('LIMIT_EXCEEDED', 'The key takes 32769 bytes', async (node, size) => {
      const entry = { cache: (await node.cache()).name, key: wrappedOf(size) };
      await node.grpc.call('Put', { ...entry, value: wrap(1) });
      expect((await node.grpc.call('Get', entry)).value).toEqual(wrap(1));
    }),
  ),
} satisfies Table;
