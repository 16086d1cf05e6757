// Runs the cases of cases/*.ts. For some of them: npm run test:limits -- -t 'keyBytes|queries'
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { limits } from '../../proto/limits.ts';
import { CappedNode, type Figures } from './capped-node.ts';
import type { Case, Table } from './case.ts';

const tables = import.meta.glob<Table>('./cases/*.ts', { eager: true, import: 'default' });

for (const [file, table] of Object.entries(tables)) {
  describe(basename(file, '.ts'), () => {
    let shared: CappedNode | undefined;
    afterAll(() => shared?.stop());

    async function run(name: string, it: Case): Promise<void> {
      if (it.kind === 'elsewhere') {
        const source = readFileSync(`test/${it.file}`, 'utf8');
        expect(source.includes(it.title), `test/${it.file} has no test '${it.title}'`).toBe(true);
        return;
      }
      const figures = it.figure === undefined ? {} : { [name]: it.figure };
      if (it.kind === 'unit') {
        lower(figures);
        await it.run(limits[name]);
        return;
      }
      const options = typeof it.options === 'function' ? it.options(limits[name]) : it.options;
      const lowered = { ...options?.lowered, ...figures };
      lower(lowered);
      const node = options ? await CappedNode.start({ ...options, lowered }) : (shared ?? (await CappedNode.start()));
      // A node is handed on only by a case that passed, so that one failure does not cause the next.
      if (node === shared) shared = undefined;
      onTestFinished(() => (node === shared ? undefined : node.stop()));
      await it.run(node, limits[name]);
      await node.expectUnharmed();
      if (options) return;
      await node.tidy();
      shared = node;
    }

    for (const [name, cases] of Object.entries(table)) {
      for (const it of [cases].flat()) test(`${name} (${it.kind})`, () => run(name, it));
    }
  });
}

function lower(figures: Figures): void {
  const before = { ...limits };
  Object.assign(limits, figures);
  onTestFinished(() => void Object.assign(limits, before));
}
