import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';

// Node runs no decorators yet, so the program is compiled as a user's would be.
const PROGRAM = `
  import { type EntryEvent, Listener, On, startNode } from 'tessera-grid';

  const heard: string[] = [];

  @Listener({ scope: 'local' })
  class Audit {
    @On('created', 'removed', 'passivated', 'evicted', 'activated', 'loaded')
    async changed({ type, key }: EntryEvent<string, number>) {
      await new Promise((resolve) => setTimeout(resolve));
      heard.push(type + ' ' + key);
    }

    @On.before('modified')
    guard({ value }: EntryEvent<string, number>) {
      if (value! < 0) throw new Error('It is negative.');
    }
  }

  class Strict extends Audit {
    override guard() {
      throw new Error('Nothing changes.');
    }
  }

  @Listener()
  class Starts {
    @On('cacheStarted')
    started({ type, cache }: { type: string; cache: string }) {
      heard.push(type + ' ' + cache);
    }
  }

  const fail = (error: Error) => void heard.push(error.message);
  await using grid = await startNode({ port: 0, clusterPort: 0, dataDir: 'data', logLevel: 'silent' });
  await grid.addListener(new Starts());
  const store = { type: 'local', mode: 'passivation' } as const;
  const cache = await grid.createCache<string, number>('c', { segments: 1, store, eviction: { maxCount: 9 } });
  const subscription = await cache.addListener(new Strict());
  await cache.put('k', 1);
  await cache.put('k', 2).catch(fail);
  await cache.evict('k');
  await cache.get('k');
  heard.push('returned');
  subscription.close();
  await cache.remove('k');
  await grid.addListener(new Audit()).catch(fail);
  await cache.addListener({}).catch(fail);
  console.log(JSON.stringify(heard));`;

test('a decorated class hears entry and grid events, synchronously, and can veto', () => {
  const project = mkdtempSync(join(tmpdir(), 'tessera-listener-'));
  onTestFinished(() => rmSync(project, { recursive: true }));
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(resolve('.'), join(project, 'node_modules/tessera-grid'));
  writeFileSync(join(project, 'main.mts'), PROGRAM);
  const run = (...words: string[]) => spawnSync(process.execPath, words, { cwd: project, encoding: 'utf8' });

  const flags = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--skipLibCheck'];
  expect(run(resolve('node_modules/typescript/bin/tsc'), ...flags, 'main.mts').stdout).toBe('');
  const { stdout, stderr } = run('main.mjs');
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual([
    'cacheStarted c',
    'created k',
    "A listener on 'c' vetoed the change: Nothing changes.",
    ...['passivated k', 'evicted k', 'activated k', 'loaded k', 'returned'],
    "'created' is an event of a cache. Add the listener to one.",
    expect.stringContaining('a @Listener() class'),
  ]);
});
