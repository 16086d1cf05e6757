import { expect, test } from 'vitest';
import { IdTable } from '../../../../proto/calls/id-table.ts';
import { SeededRandom } from '../../../simulation/world/random.ts';

test.each([10, 3000, 9000])('it agrees with a Map when about %d items are open, and some stay for long', (open) => {
  const random = new SeededRandom(open);
  const table = new IdTable<{ id: number }>();
  const model = new Map<number, { id: number }>();
  const items: { id: number }[] = [];
  for (let step = 1; step <= 30_000; step++) {
    const item = { id: table.nextId };
    table.add(item);
    model.set(item.id, item);
    items.push(item);
    while (items.length > open) {
      const [done] = items.splice(random.int(random.chance(0.001) ? 0 : 1, items.length - 1), 1);
      table.delete(done);
      model.delete(done.id);
    }
    const id = random.int(1, step);
    if (table.get(id) !== model.get(id)) expect.fail(`They differ on ${id}`);
    if (step % 5000 === 0) {
      expect([table.size, table.lowestId]).toEqual([model.size, model.keys().next().value]);
      expect([...table].map(({ id }) => id)).toEqual([...model.keys()]);
    }
  }
  for (const item of table) table.delete(item);
  expect([table.size, table.lowestId]).toEqual([0, table.nextId]);
});
