import { describe, expect, test } from 'vitest';
import { Throttle } from '../../../../../node/security/login/throttle.ts';
import { PoolQueue } from '../../../../../node/security/pool-queue.ts';
import { limits } from '../../../../../proto/limits.ts';
import { lowerLimits } from '../../../../support/lowered-limits.ts';
import { basic, loginDesk, userRecord } from './desk.ts';

const [ann, bob] = [await userRecord('ann', 'pencil'), await userRecord('bob', 'päper:clip')];
const ANN = basic('ann', 'pencil');
const times = <T>(length: number, make: (at: number) => T) => Array.from({ length }, (_, at) => make(at));
const codeOf = (attempt: Promise<unknown>) =>
  attempt.then(
    () => 'accepted',
    ({ code }) => code,
  );

describe('Basic', () => {
  test('is read in any case, and in UTF-8 or Latin-1', async () => {
    const { identify } = loginDesk([bob]);
    for (const header of [basic('bob', 'pa\u0308per:clip'), `bASIC  ${btoa('bob:päper:clip')} `]) {
      expect((await identify(header)).name).toBe('bob');
    }
    for (const header of ['', 'Basic', 'Basic !!', `Basic ${btoa('bob')}`, 'Bearer abc', 'Session abc']) {
      expect(await codeOf(identify(header))).toBe('UNAUTHENTICATED');
    }
  });

  test('is checked and audited once, until the password changes', async () => {
    const { logins, identify, trail, setUsers } = loginDesk([ann]);
    const principals = await Promise.all(times(20, () => identify(ANN)));
    expect(new Set([...principals, logins.identify({ authorization: ANN, address: '192.0.2.1' })]).size).toBe(1);
    expect(trail).toEqual([
      { action: 'login', outcome: 'succeeded', user: 'ann', address: '192.0.2.1', detail: { method: 'Basic' } },
    ]);
    setUsers([await userRecord('ann', 'another')]);
    expect(await codeOf(identify(ANN))).toBe('UNAUTHENTICATED');
    setUsers([ann]);
    expect(await codeOf(identify(ANN))).toBe('accepted');
  });

  test('is checked again once newer credentials have displaced it', async () => {
    lowerLimits({ rememberedLogins: 2 });
    const { identify, trail } = loginDesk([ann]);
    for (const address of ['a', 'b', 'a', 'c', 'a', 'b']) await identify(ANN, address);
    expect(trail.map(({ address }) => address)).toEqual(['a', 'b', 'c', 'b']);
  });

  test("leaves no name in the audit trail that is not a user's", async () => {
    const { identify, trail } = loginDesk([ann]);
    const errors = await Promise.allSettled([identify(basic('pencil', 'ann')), identify(basic('ann', 'pen'))]);
    expect(errors[0]).toEqual(errors[1]);
    expect(trail.map(({ outcome, user }) => `${outcome} ${user}`).sort()).toEqual(['failed ann', 'failed undefined']);
    expect(JSON.stringify(trail)).not.toContain('pen');
  });

  test('gets no verdict from a node that has not joined, unless it is right', async () => {
    const { identify, cluster, setUsers } = loginDesk([]);
    cluster.notReady = 'This node is waiting for 2 members.';
    await expect(identify(ANN)).rejects.toMatchObject({ code: 'NOT_APPLIED', message: /no users yet.*2 members/ });
    setUsers([ann]);
    expect([await codeOf(identify(ANN)), await codeOf(identify(basic('ann', 'x')))]).toEqual([
      'accepted',
      'NOT_APPLIED',
    ]);
  });
});

describe('failed logins', () => {
  test('are throttled even when they come all at once, and those verified go on', async () => {
    const { identify, trail, pass, say } = loginDesk([ann]);
    await identify(ANN);
    const codes = await Promise.all(times(100, (at) => codeOf(identify(basic('ann', `guess ${at}`)))));
    const judged = codes.filter((code) => code === 'UNAUTHENTICATED').length;
    expect(judged).toBeGreaterThanOrEqual(limits.failedLoginsPerCaller);
    expect(judged).toBeLessThanOrEqual(limits.failedLoginsPerCaller + limits.concurrentHashes);
    expect(trail.filter(({ outcome }) => outcome === 'throttled')).toHaveLength(100 - judged);

    await expect(say('SCRAM-SHA-256', 'n,,n=ann,r=a')).rejects.toThrow('Try again in 3 s');
    expect([await codeOf(identify(ANN)), await codeOf(identify(ANN, '192.0.2.2'))]).toEqual(['accepted', 'accepted']);
    pass(3000);
    expect(await say('PLAIN', '\0ann\0pencil')).toHaveProperty('identity');
  });

  test('with one outdated password never add up', async () => {
    const { identify, pass } = loginDesk([ann]);
    for (let request = 0; request < 300; request++, pass(250)) {
      expect(await codeOf(identify(basic('ann', 'old')))).toBe('UNAUTHENTICATED');
    }
  });

  test('of one address hold back the names that are new there', () => {
    const throttle = new Throttle({ now: () => 0 });
    throttle.succeeded('2001:db8::1', 'ann');
    for (let at = 0; at < limits.failedLoginsPerAddress; at++) {
      expect(throttle.waitMs('2001:db8::1', 'bob')).toBe(0);
      throttle.failed(`2001:db8:0:0:${at}::2`, `name ${at}`);
    }
    const waits = [
      ['2001:db8::1', 'bob'],
      ['2001:db8::1', 'ann'],
      ['2001:db8:0:1::1', 'bob'],
      ['::ffff:192.0.2.1', 'bob'],
    ];
    expect(waits.map(([address, name]) => throttle.waitMs(address, name))).toEqual([1000, 0, 0, 0]);
  });

  test('of one name hold back only the addresses that they came from', () => {
    const throttle = new Throttle({ now: () => 0 });
    for (let at = 0; at < limits.failedLoginsPerUser; at++) {
      expect(throttle.waitMs('192.0.2.0', 'ann')).toBe(0);
      throttle.failed(`192.0.2.${at}`, 'ann');
    }
    expect([throttle.waitMs('192.0.2.0', 'ann'), throttle.waitMs('198.51.100.1', 'ann')]).toEqual([60_000, 0]);
  });
});

test('hashes take turns, and past a full queue only an administrator gets one', async () => {
  const turns = new PoolQueue(limits.concurrentHashes);
  const started: unknown[] = [];
  let finish!: () => void;
  const finished = new Promise<void>((resolve) => (finish = resolve));
  const job = (name: unknown) => async () => {
    started.push(name);
    await finished;
  };
  const jobs = times(limits.concurrentHashes + limits.waitingLogins, (at) => turns.take(job(at)));
  expect(await codeOf(turns.take(job('late')))).toBe('NOT_APPLIED');
  jobs.push(turns.takeNext(job('admin')));
  expect(started).toEqual([0, 1]);
  finish();
  await Promise.all(jobs);
  expect(started.slice(0, 4)).toEqual([0, 1, 'admin', 2]);
});
