import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { resolveSettings } from '../../../../node/config/settings.ts';
import { ClusterKeys } from '../../../../node/security/cluster-keys.ts';

const [OLD, NEW] = ['hunter2-of-last-year', 'hunter2-of-this-year'];
const exposed = { host: '0.0.0.0', login: true };
const recorder = () => ({ debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() });

async function fromFile(options = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'tessera-'));
  const file = join(folder, 'secret');
  writeFileSync(file, `${OLD}\n`);
  const log = recorder();
  // The tests do the looking.
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const keys = await ClusterKeys.open(resolveSettings({ ...options, clusterSecretFile: file }), log);
  onTestFinished(() => {
    keys.close();
    vi.useRealTimers();
    rmSync(folder, { recursive: true });
  });
  return { file, keys, log, first: keys.keyring.inUse };
}

test('secrets are separated by commas or lines, and four is the most', () => {
  expect(resolveSettings({ clusterSecret: ' a , b\r\n\r\nc\nd,a' }).clusterSecret).toBe('a,b,c,d');
  for (const clusterSecret of ['a,b,c,d,e', ',', ' ', 'a\0b']) {
    expect(() => resolveSettings({ clusterSecret })).toThrow(/must be up to 4 secrets/);
  }
});

test('beyond loopback a short secret is refused, or with insecure warned of', async () => {
  const short = 'hunter2'.padEnd(15, '!');
  expect(resolveSettings({ ...exposed, clusterSecret: `${short}!` }).clusterSecret).toHaveLength(16);
  expect(() => resolveSettings({ ...exposed, clusterSecret: `${OLD},${short}` })).toThrow(
    /^The option 'clusterSecret' holds a secret of fewer than 16 characters(?!.*hunter2)/,
  );
  const log = recorder();
  await ClusterKeys.open(resolveSettings({ ...exposed, insecure: true, clusterSecret: short }), log);
  expect(log.warn).toHaveBeenCalledExactlyOnceWith({}, expect.stringContaining('could be guessed'));
});

test('a changed file is taken once it has stopped changing, whatever wrote it', async () => {
  const { file, keys, first } = await fromFile();
  writeFileSync(file, NEW.slice(0, 5));
  await keys.look();
  writeFileSync(file, `\ufeff${NEW}\r\n${OLD}\r\n`, 'utf16le');
  await keys.look();
  expect(keys.keyring.accepted).toEqual([first]);
  await keys.look();
  expect(keys.keyring.accepted).toEqual([expect.not.objectContaining({ gossip: first.gossip }), first]);
});

test('a file that is gone, empty or unfit changes nothing, and each fault is logged once without the secret', async () => {
  const { file, keys, log, first } = await fromFile(exposed);
  for (const text of [undefined, '', 'hunter2', `${OLD},b,c,d,e`]) {
    if (text === undefined) rmSync(file);
    else writeFileSync(file, text);
    for (let look = 0; look < 4; look++) await keys.look();
  }
  expect(keys.keyring.accepted).toEqual([first]);
  expect(log.error.mock.calls.map(([, message]) => message)).toEqual(
    ['no such file', 'is empty', 'fewer than 16', 'up to 4 secrets'].map((fault) => expect.stringContaining(fault)),
  );
  expect(JSON.stringify(log.error.mock.calls)).not.toContain('hunter2');
});
