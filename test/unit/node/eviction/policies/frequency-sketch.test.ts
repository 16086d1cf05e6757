import { expect, test } from 'vitest';
import { FrequencySketch } from '../../../../../node/eviction/policies/frequency-sketch.ts';
import { hashOf, range } from './toy-cache.ts';

function count(sketch: FrequencySketch, key: number, times: number) {
  for (let i = 0; i < times; i++) sketch.increment(hashOf(key));
}

function grow(sketch: FrequencySketch, entries: number) {
  for (let size = 1; size <= entries; size++) sketch.fit(size);
  return sketch;
}

test('counts up to 15, never too low and seldom too high', () => {
  const sketch = grow(new FrequencySketch(), 5000);
  const keys = range(0, 4000);
  for (const key of keys) count(sketch, key, key % 20);
  const errors = keys.map((key) => sketch.frequency(hashOf(key)) - Math.min(key % 20, 15));
  expect(Math.min(...errors)).toBe(0);
  expect(errors.filter((error) => error > 0).length).toBeLessThan(80);
});

test('counts survive growth', () => {
  const sketch = grow(new FrequencySketch(), 100);
  const keys = range(0, 50);
  for (const key of keys) count(sketch, key, key % 10);
  grow(sketch, 100_000);
  expect(keys.map((key) => sketch.frequency(hashOf(key)))).toEqual(keys.map((key) => key % 10));
});

test('counts are halved in time, a part of the sketch at once', () => {
  const sketch = grow(new FrequencySketch(), 8000);
  const keys = range(0, 100);
  const halved = () => keys.filter((key) => sketch.frequency(hashOf(key)) === 7).length;
  for (const key of keys) count(sketch, key, 15);
  for (const key of range(1000, 78_000)) count(sketch, key, 1);
  const progress = range(100_000, 1000).map((key) => {
    count(sketch, key, 1);
    return halved();
  });
  expect([progress[0], progress.at(-1)]).toEqual([0, 100]);
  expect(new Set(progress).size).toBeGreaterThan(4);
});
