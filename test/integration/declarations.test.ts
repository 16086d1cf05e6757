import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';

const PROGRAM = `
  import { startNode } from 'tessera-grid';
  import { connect } from 'tessera-grid/client';
  const node = await startNode({ port: 0 });
  await using grid = await connect({ servers: [node.address] });
  const cache = await grid.getCache<string, number>('c');
  const json: string | undefined = await cache.withFormat({ value: 'json' }).get('k');
  const dates = { marshal: (date: Date) => Uint8Array.of(date.getDay()), unmarshal: () => new Date() };
  const sum: number | undefined = await cache.withFormat({ key: dates }).merge(new Date(), 1, async (a, b) => a + b);
  // @ts-expect-error A read has no lifespan.
  await cache.get('k', { lifespan: '1h' });
  await cache.getStream('k');`;

test('a program type-checks in a project that has no @types/node', () => {
  const project = mkdtempSync(join(tmpdir(), 'tessera-types-'));
  onTestFinished(() => rmSync(project, { recursive: true }));
  const installed = join(project, 'node_modules/tessera-grid');
  const filter = (path: string) => path.endsWith('.d.ts') || statSync(path).isDirectory();
  cpSync('dist', join(installed, 'dist'), { recursive: true, filter });
  cpSync('package.json', join(installed, 'package.json'));
  writeFileSync(join(project, 'main.mts'), PROGRAM);

  const tsc = [resolve('node_modules/typescript/bin/tsc'), '--strict', '--module', 'nodenext', '--noEmit', 'main.mts'];
  expect(spawnSync(process.execPath, tsc, { cwd: project, encoding: 'utf8' })).toMatchObject({ status: 0, stdout: '' });
});
