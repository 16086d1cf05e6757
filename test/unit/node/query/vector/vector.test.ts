import { describe, expect, test } from 'vitest';
import { VectorGraph } from '../../../../../node/index/vector/graph.ts';
import { Malformed } from '../../../../../node/query/scan/cursor.ts';
import { Value } from '../../../../../node/query/value.ts';
import { objectionTo, scorer } from '../../../../../node/query/vector/similarity.ts';
import { VectorReader } from '../../../../../node/query/vector/vector-reader.ts';
import type { VectorMapping } from '../../../../../proto/schema/mapping.ts';
import { SchemaSet } from '../../../../../proto/schema/schema-set.ts';
import { SIMILARITIES, type Similarity } from '../../../../../proto/schema/similarity.ts';
import { SeededRandom } from '../../../../simulation/world/random.ts';

type Element = VectorMapping['element'];

function mappingOf(element: Element, dimension: number, similarity: Similarity = 'L2') {
  const text = `syntax = "proto3";
    /** @Indexed */
    message Item {
      /** @Vector(dimension = ${dimension}, similarity = ${similarity}, beamWidth = 40) */
      ${element === 'byte' ? 'bytes' : 'repeated float'} v = 1;
    }`;
  const schemas = SchemaSet.compile(new Map([['item.proto', text]]));
  return schemas.mappingOf(schemas.message('Item')!).fields.get('v') as VectorMapping;
}

describe('reading vectors', () => {
  const floats = (numbers: number[]) => [...new Uint8Array(Float32Array.from(numbers).buffer)];
  const packed = (...numbers: number[]) => [0x0a, 4 * numbers.length, ...floats(numbers)];
  const unpacked = (...numbers: number[]) => numbers.flatMap((number) => [0x0d, ...floats([number])]);
  const other = [0x10, 0x07];
  const readerOf = (mapping: VectorMapping) => {
    const reader = new VectorReader(mapping);
    return (...parts: number[][]) => {
      const [holder, bytes] = [new Value(), Buffer.from([0xff, ...parts.flat(), 0xff, 0xff, 0xff, 0xff])];
      holder.setBytes(bytes, 1, bytes.length - 4);
      const vector = reader.read(holder);
      return vector && [...vector];
    };
  };
  const read = readerOf(mappingOf('float', 3));

  test('floats may be packed, unpacked or both', () => {
    expect(read(other, packed(1, -2.5, 3), other)).toEqual([1, -2.5, 3]);
    expect(read(unpacked(4, -5, 2 ** 127))).toEqual([4, -5, 2 ** 127]);
    expect(read(unpacked(7), other, packed(8, 9))).toEqual([7, 8, 9]);
  });

  test('bytes are signed, and the last occurrence wins', () => {
    expect(readerOf(mappingOf('byte', 3))([0x0a, 1, 9], [0x0a, 3, 0x7f, 0x80, 0xff])).toEqual([127, -128, -1]);
  });

  test('a vector that cannot be scored is no vector', () => {
    const unfit = [other, packed(1, 2), packed(1, 2, 3, 4), unpacked(1, 2, 3, 4), packed(1, Number.NaN, 3)];
    for (const bytes of [...unfit, unpacked(1, 2, -1 / 0)]) expect(read(bytes)).toBeUndefined();
    expect(new VectorReader(mappingOf('float', 3)).read(new Value())).toBeUndefined();
    expect(readerOf(mappingOf('byte', 3))([0x0a, 2, 1, 2])).toBeUndefined();
    expect(readerOf(mappingOf('float', 3, 'COSINE'))(packed(0, -0, 0))).toBeUndefined();
    expect(read(packed(0, 0, 0))).toEqual([0, 0, 0]);
  });

  test('broken bytes are malformed', () => {
    for (const bytes of [[0x08, 1], [0x0d, 1, 2], [0x0a, 3, 1, 2, 3], packed(1, 2, 3).slice(0, -1)]) {
      expect(() => read(bytes)).toThrow(Malformed);
    }
  });
});

describe('similarities', () => {
  test.each<[Similarity, Element, number[], number[], number]>([
    ['L2', 'float', [1, 2, 3, 4, 5], [1, 2, 3, 4, 5], 1],
    ['L2', 'float', [1, 2, 3, 4, 5], [0, 0, 0, 0, 0], 1 / 56],
    ['L2', 'byte', [-128, 0], [127, 0], 1 / 65_026],
    ['COSINE', 'float', [3, 0, 4], [4, 0, 3], 0.98],
    ['COSINE', 'float', [1e38, 1e38], [1e-40, -1e-40], 0.5],
    ['COSINE', 'byte', [1, 2], [-2, -4], 0],
    ['INNER_PRODUCT', 'float', [0.5, 0.5, 0.5, 0.5], [1, 0, 0, 0], 0.75],
    ['INNER_PRODUCT', 'float', [2, 0], [-3, 0], 0],
    ['INNER_PRODUCT', 'byte', [-128, -128], [-128, -128], 1],
    ['INNER_PRODUCT', 'byte', [64, 0], [-128, 5], 0.375],
    ['MAX_INNER_PRODUCT', 'float', [1, 2, 3, 4, 5], [5, 4, 3, 2, 1], 36],
    ['MAX_INNER_PRODUCT', 'byte', [1, 2], [-1, -1], 0.25],
  ])('%s scores %s vectors %j and %j at %d', (similarity, element, a, b, score) => {
    const scoreOf = scorer(mappingOf(element, a.length, similarity), Float32Array.from(a));
    expect(scoreOf(Float32Array.from(b))).toBeCloseTo(score, 12);
  });

  test('a query vector that cannot be scored is objected to', () => {
    const [floats, bytes] = [mappingOf('float', 2, 'COSINE'), mappingOf('byte', 2)];
    expect(objectionTo(floats, [1])).toBe("The vectors of 'v' have 2 dimensions, and this one has 1.");
    expect(objectionTo(floats, [1, 1e39])).toMatch(/finite 32-bit floats, and element 2 is 1e\+39/);
    expect(objectionTo(floats, [0, 1e-60])).toMatch(/no direction/);
    for (const element of [128, -129, 0.5]) expect(objectionTo(bytes, [element, 0])).toMatch(/from -128 to 127/);
    expect([objectionTo(floats, [0, 1]), objectionTo(bytes, [0, 0])]).toEqual([undefined, undefined]);
  });
});

describe('the vector graph', () => {
  /** A graph beside a plain map of what it should hold. */
  function setUp(element: Element = 'float', similarity: Similarity = 'L2') {
    const mapping = mappingOf(element, 8, similarity);
    const graph = VectorGraph.open(mapping)!;
    const model = new Map<number, Float32Array>();
    const random = new SeededRandom(1);
    const below = (bound: number) => Math.floor(random.next() * bound);
    const draw = () => {
      const reach = 20 + below(100);
      return new Float32Array(8).map(() => (below(2 * reach) - reach) / (element === 'byte' ? 1 : 512));
    };
    const add = (slot: number, vector = draw()) => {
      graph.add(slot, vector);
      model.set(slot, vector);
    };
    const remove = (slot: number) => {
      graph.remove(slot);
      model.delete(slot);
    };
    const recall = (queries = Array.from({ length: 10 }, draw)) => {
      const found = queries.flatMap((query) => {
        const scoreOf = scorer(mapping, query);
        const tenth = Float64Array.from([...model.values()].map(scoreOf))
          .sort()
          .at(-10)!;
        return [...new Set(graph.nearest(query, 10))].filter((slot) => scoreOf(model.get(slot)!) >= tenth);
      });
      return found.length / (10 * queries.length);
    };
    const expectEverySlot = () => {
      expect(graph.size).toBe(model.size);
      expect(graph.nearest(draw(), 1e6).sort().join()).toBe(Int32Array.from(model.keys()).sort().join());
    };
    return { graph, model, below, draw, add, remove, recall, expectEverySlot };
  }

  test.each(SIMILARITIES)('finds the nearest floats and bytes of any length by %s', (similarity) => {
    for (const element of ['float', 'byte'] as const) {
      const { add, recall } = setUp(element, similarity);
      for (let slot = 0; slot < 1200; slot++) add(slot);
      expect(recall()).toBeGreaterThanOrEqual(0.98);
    }
  });

  test('keeps its recall and its size under churn', () => {
    const { graph, below, add, recall, expectEverySlot } = setUp();
    for (let slot = 0; slot < 1200; slot++) add(slot);
    const fresh = graph.bytes;
    for (let round = 0; round < 5; round++) {
      for (let i = 0; i < 700; i++) add(below(1200));
      expect(recall()).toBeGreaterThanOrEqual(0.98);
      expect(graph.bytes).toBeLessThan(3 * fresh);
      expectEverySlot();
    }
  });

  test('searches past a neighbourhood that was removed, and gives its memory back', () => {
    const { graph, model, add, remove, recall, expectEverySlot } = setUp();
    for (let slot = 0; slot < 3000; slot++) add(slot);
    const full = graph.bytes;
    for (const [slot, vector] of model) if (vector[0]! > -0.01) remove(slot);
    expect(recall([Float32Array.of(9, 0, 0, 0, 0, 0, 0, 0)])).toBeGreaterThanOrEqual(0.9);
    for (const slot of model.keys()) if (slot > 100) remove(slot);
    while (graph.tidy());
    expect(graph.bytes).toBeLessThan(full / 2);
    expectEverySlot();
  });

  test('is not trapped among equal vectors', () => {
    const { below, draw, add, recall } = setUp();
    const common = Array.from({ length: 4 }, draw);
    for (let slot = 0; slot < 2400; slot++) add(slot, slot % 2 ? draw() : common[below(4)]!);
    expect(recall([...common, draw(), draw()])).toBe(1);
  });

  test('holds just the slots that it was given, through any mix of changes', () => {
    const { graph, model, below, draw, add, remove, expectEverySlot } = setUp();
    const common = Array.from({ length: 20 }, draw);
    for (let step = 0; step < 6000; step++) {
      const slot = 1000 * below(150);
      const kind = below(3);
      if (kind === 0) remove(slot);
      else add(slot, kind === 1 ? draw() : common[below(20)]!);
      if (graph.has(slot) !== model.has(slot)) expect.unreachable();
      if (step % 100 === 0) expectEverySlot();
    }
    graph.close();
    expect([graph.size, graph.bytes, graph.nearest(draw(), 5).length]).toEqual([0, 0, 0]);
  });
});
