// A plug-in. After `npm run build`: npm run tessera -- dev --plugins dist/examples/plugin.js
// `tasks.ts` beside it starts a node with it, and calls it.
import type { ComputeEntry, Plugin } from '../index.ts';

export interface Bin {
  aisle: number;
  shelf: number;
}

export interface Part {
  _type: 'shop.Part';
  name: string;
  stock: number;
}

export default {
  tasks: {
    /** Moves stock in one transaction, with no round trip to the caller between its steps. */
    async move({ from, to, count }: { from: Bin; to: Bin; count: number }, { grid, signal }) {
      const parts = await grid.getCache<Bin, Part>('parts');
      const transfer = async (): Promise<void> => {
        const [source, target] = [await parts.get(from), await parts.get(to)];
        if (!source || source.stock < count) throw new Error(`There are fewer than ${count} to move.`);
        await parts.put(from, { ...source, stock: source.stock - count });
        await parts.put(to, { ...source, stock: (target?.stock ?? 0) + count });
      };
      await grid.transaction(transfer, { signal });
    },

    /** Counts the copies that the member holds. */
    async held(_, { grid, signal }) {
      const parts = await grid.getCache('parts');
      return (await parts.query('FROM shop.Part', { local: true, maxResults: 0, signal })).hitCount;
    },
  },

  computeFunctions: {
    restock({ value, set }: ComputeEntry<Bin, Part>, { count }: { count: number }) {
      if (value) set({ ...value, stock: value.stock + count });
      return value && value.stock + count;
    },
  },

  analyzers: {
    camelCase: {
      version: 1,
      tokenize: (text) => text.split(/[^\p{L}\d]+|(?<=\p{Ll})(?=\p{Lu})/u).map((word) => word.toLowerCase()),
      normalize: (text) => text.toLowerCase(),
    },
  },

  keyTransformers: {
    bin: {
      toText: ({ aisle, shelf }: Bin) => `${aisle}-${shelf}`,
      fromText(text): Bin {
        const [, aisle, shelf] = /^(\d+)-(\d+)$/.exec(text) ?? [];
        if (aisle === undefined) throw new Error('A bin is written as aisle-shelf, such as 4-2.');
        return { aisle: Number(aisle), shelf: Number(shelf) };
      },
    },
  },
} satisfies Plugin;
