import { status } from '@grpc/grpc-js';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { batch } from './batch.ts';
import { grpc } from './grpc.ts';
import { callGrpc } from './plain-grpc.ts';
import { rest } from './rest.ts';
import { type Caller, callersFor, mismatches, ROLES, type Row, verdictOn } from './rules.ts';
import { ROOT, Stage } from './stage.ts';

const ENDPOINTS = { gRPC: grpc, Batch: batch, REST: rest };

let shared: Stage;
beforeAll(async () => {
  shared = await Stage.start();
});
afterAll(() => shared.close());

const labelOf = ({ name, everywhere }: Caller) => (name === 'custom' ? `custom (${everywhere})` : name);

async function arranged(row: Row, apart = row.spoils === true): Promise<Stage> {
  const stage = apart ? await Stage.start() : shared;
  if (apart) onTestFinished(() => stage.close());
  await stage.reset();
  await row.arrange?.(stage);
  return stage;
}

async function tryAsEveryone(row: Row): Promise<void> {
  expect('answer' in row || 'done' in row, 'The row says how success shows').toBe(true);
  const callers = callersFor(row.needs);
  const allowed = callers.filter((caller) => verdictOn(caller, row.needs) === 'allowed');
  const denied = callers.filter((caller) => !allowed.includes(caller));

  let stage = await arranged(row, row.spoils === true && row.arrange !== undefined);
  const before = await stage.state();
  for (const caller of denied) {
    const { code } = await row.call(stage, await stage.loginOf(caller)).then(
      () => ({ code: 'allowed' }),
      (error) => error,
    );
    expect(code, labelOf(caller)).toBe(verdictOn(caller, row.needs));
  }
  expect(await stage.state()).toEqual(before);
  if (row.done) expect(await row.done(stage), 'Done by a refused call').toBe(false);

  for (const caller of allowed) {
    if (row.spoils || (row.done && caller !== allowed[0])) stage = await arranged(row);
    const login = await stage.loginOf(caller);
    if (row.done) expect(await row.done(stage), `Done before ${labelOf(caller)} called`).toBe(false);
    const answer = await row.call(stage, login).catch((error) => expect.fail(`${labelOf(caller)}: ${error}`));
    if ('answer' in row) expect({ answer }, labelOf(caller)).toMatchObject({ answer: row.answer });
    if (row.done) await expect.poll(() => row.done(stage), { interval: 5, timeout: 20_000 }).toBe(true);
  }
}

describe.each(Object.entries(ENDPOINTS))('%s', (_, { calls, rows }) => {
  test('every call has a row, and every row a call', () => {
    expect(mismatches(calls(shared), rows)).toEqual([]);
  });

  test('a call that has no row is noticed', () => {
    const [[first], ...others] = Object.entries(rows);
    expect(mismatches(calls(shared), Object.fromEntries(others))).toEqual([`${first} has no row`]);
  });

  for (const [name, list] of Object.entries(rows)) {
    for (const row of [list].flat()) {
      const { needs } = row;
      const shown = typeof needs === 'string' ? needs : `${needs.sets.join(' or ')} on the ${needs.on}`;
      test(`${name} needs ${shown}`, () => tryAsEveryone(row));
    }
  }
});

test('the built-in roles are those of the table', async () => {
  const roles = (await shared.grid.roles.list()).filter(({ name }) => !['custom', 'extra'].includes(name));
  expect(Object.fromEntries(roles.map(({ name, permissions }) => [name, permissions]))).toEqual(ROLES);
});

test("the client port does not have the members' own service", async () => {
  const paths = shared.paths.filter((path) => path.startsWith('/tessera.peer.'));
  expect(paths).not.toEqual([]);
  for (const path of paths) {
    await expect(callGrpc(shared, ROOT, path, Buffer.of())).rejects.toMatchObject({ code: status.UNIMPLEMENTED });
  }
});
