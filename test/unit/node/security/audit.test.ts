import { mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, statSync, truncateSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import type { AuditEvent } from '../../../../node/security/audit.ts';
import { AuditFile } from '../../../../node/security/audit-file.ts';
import { AuditTrail, PERIOD_MS } from '../../../../node/security/audit-trail.ts';
import { systemClock } from '../../../../proto/clock.ts';
import { limits } from '../../../../proto/limits.ts';

const denial = (user: string, target = 'vault'): AuditEvent => ({
  action: 'access',
  outcome: 'denied',
  user,
  address: '127.0.0.1',
  target,
});
const change = (target: string): AuditEvent => ({
  ...denial('root', target),
  action: 'dropCache',
  outcome: 'succeeded',
});
const total = (records) => records.reduce((sum, { count = 1 }) => sum + count, 0);

/** Its timers run only when it is told that time has passed. */
function heldClock() {
  let now = 0;
  const timers = new Set<{ at: number; run: () => void }>();
  return {
    ...systemClock,
    now: () => now,
    after(delayMs: number, run: () => void) {
      const timer = { at: now + delayMs, run };
      timers.add(timer);
      return { cancel: () => void timers.delete(timer) };
    },
    pass(ms: number) {
      now += ms;
      for (const timer of [...timers]) if (timer.at <= now && timers.delete(timer)) timer.run();
    },
  };
}

describe('the trail', () => {
  function trailed() {
    const [written, clock] = [[], heldClock()];
    const trail = new AuditTrail({ write: (record) => written.push(record), close: async () => {} }, clock);
    return { trail, written, clock };
  }

  test('writes a denial at once, and its repeats as one line a minute', () => {
    const { trail, written, clock } = trailed();
    for (let i = 0; i < 1000; i++) trail.record(denial('eve'));
    expect(written).toEqual([denial('eve')]);
    clock.pass(PERIOD_MS);
    trail.record(denial('eve'));
    expect(written).toEqual([denial('eve'), { ...denial('eve'), count: 999 }, denial('eve')]);
  });

  test('counts the varied denials of one caller past its allowance, and still tells of other callers', async () => {
    const { trail, written } = trailed();
    for (let i = 0; i < 1000; i++) trail.record(denial('eve', `cache-${i}`));
    expect(written).toHaveLength(limits.auditKindsPerCaller);
    trail.record(denial('bob'));
    trail.record(change('books'));
    await trail.close();
    expect(written.slice(limits.auditKindsPerCaller)).toMatchObject([
      denial('bob'),
      change('books'),
      { action: 'other', outcome: 'denied', user: 'eve', count: 1000 - limits.auditKindsPerCaller },
    ]);
  });

  test('lets failed logins from any number of addresses crowd out no denial of a user', async () => {
    const { trail, written } = trailed();
    for (let i = 0; i < 1000; i++) trail.record({ action: 'login', outcome: 'failed', user: 'bob', address: `::${i}` });
    expect(written).toHaveLength(limits.auditCallers);
    trail.record(denial('bob'));
    expect(written.at(-1)).toEqual(denial('bob'));
    await trail.close();
    expect([written.length, total(written)]).toEqual([limits.auditCallers + 2, 1001]);
  });

  test('keeps the order of changes that are made again, and sums up tasks', async () => {
    const { trail, written } = trailed();
    for (const target of ['a', 'b', 'a']) trail.record(change(target));
    for (let i = 0; i < 50; i++) trail.record({ ...change('report'), action: 'execute' });
    await trail.close();
    expect(written.map(({ target, count }) => count ?? target)).toEqual(['a', 'b', 'a', 'report', 49]);
  });

  test('cuts a detail that is too long, and keeps its short fields', () => {
    const { trail, written } = trailed();
    const fitting = { roles: ['r'.repeat(limits.auditDetailLength - '{"roles":[""]}'.length)] };
    trail.record({ ...denial('eve'), detail: fitting });
    trail.record({ ...denial('eve'), detail: { grant: Array(100_000).fill('x'.repeat(5000)), changesPassword: true } });
    expect(written[0].detail).toEqual(fitting);
    expect(written[1].detail).toEqual({ grant: expect.stringMatching(/^\["x+…$/), changesPassword: true });
    expect(JSON.stringify(written[1].detail).length).toBeLessThan(limits.auditDetailLength);
  });
});

describe('the file', () => {
  async function opened() {
    const root = mkdtempSync(join(tmpdir(), 'tessera-audit-'));
    onTestFinished(() => rmSync(root, { recursive: true, force: true }));
    const [folder, clock, log] = [join(root, 'logs'), heldClock(), { warn: vi.fn(), error: vi.fn() }];
    mkdirSync(folder);
    const path = join(folder, 'audit.jsonl');
    return { folder, path, clock, log, file: await AuditFile.open(path, 'a', clock, log as never) };
  }
  const linesOf = (path: string) =>
    readFileSync(path, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const targetsIn = (path: string) => linesOf(path).map(({ target }) => target);

  test('is for its owner alone, and has every event on one line by the time it is closed', async () => {
    const { file, path } = await opened();
    for (const target of ['one', 'two\n{"forged":1}']) file.write(change(target));
    await file.close();
    const stamp = { format: 1, time: expect.stringMatching(/^\d{4}-.*Z$/), node: 'a' };
    expect(linesOf(path)).toEqual(['one', 'two\n{"forged":1}'].map((target) => ({ ...stamp, ...change(target) })));
    expect(statSync(path).mode & 0o777).toBe(0o600);
  });

  test('goes on after it is rotated, by renaming or by truncating', async () => {
    const { file, path } = await opened();
    for (const [target, rotate] of [
      ['one', () => renameSync(path, `${path}.1`)],
      ['two', () => truncateSync(path)],
    ] as const) {
      file.write(change(target));
      await vi.waitFor(() => expect(targetsIn(path)).toEqual([target]), { interval: 5, timeout: 20_000 });
      rotate();
    }
    file.write(change('three'));
    await file.close();
    expect([targetsIn(`${path}.1`), targetsIn(path)]).toEqual([['one'], ['three']]);
    expect(statSync(path).mode & 0o777).toBe(0o600);
  });

  test('reports that it cannot write, holds a bounded backlog with room for changes, and says what it dropped', async () => {
    const { file, folder, path, clock, log } = await opened();
    rmSync(folder, { recursive: true });
    for (let i = 0; i < 5000; i++) file.write(denial('eve', 'x'.repeat(1000)));
    file.write(change('books'));
    await vi.waitFor(() => expect(log.error).toHaveBeenCalledOnce(), { interval: 5, timeout: 20_000 });
    mkdirSync(folder);
    clock.pass(1000);
    await file.close();
    const lines = linesOf(path);
    expect(statSync(path).size).toBeLessThan(limits.auditBacklogBytes / 2 + 1000);
    expect(lines.slice(-2)).toMatchObject([change('books'), { action: 'dropped' }]);
    expect(total(lines)).toBe(5001);
    expect(log.warn).toHaveBeenCalledWith({ file: path }, 'The audit log takes events again');
  });

  test('says at the stop how many events it could not write', async () => {
    const { file, folder, path, log } = await opened();
    rmSync(folder, { recursive: true });
    file.write(change('books'));
    await file.close();
    expect(log.error).toHaveBeenLastCalledWith({ file: path, lost: 1 }, expect.stringContaining('did not take'));
  });
});
