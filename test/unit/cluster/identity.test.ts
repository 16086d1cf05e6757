import { expect, test } from 'vitest';
import { StoredIdentity } from '../../../cluster/identity.ts';
import { encodeJson } from '../../../cluster/transport/json.ts';
import { StartupError } from '../../../proto/errors.ts';
import { World } from '../../simulation/world/world.ts';
import { detailsOf } from './gossip/cluster.ts';

const open = (process) => process.world.settle(StoredIdentity.open(process.runtime, detailsOf('a')));

function restart(process) {
  process.kill();
  return process.world.spawn(process.host, process.disk);
}

test('a member keeps its id across a power cut, and its boot rises even if the clock went back', async () => {
  const process = new World(1).spawn('a');
  const first = await open(process);
  const next = restart(process);
  next.world.wallOffsetsMs.set(next.host, -3_600_000);
  const second = await open(next);
  expect(first.self.id).toMatch(/^[0-9a-f]{16}$/);
  expect(first.self.boot).toBe(Date.UTC(2030, 0));
  expect(second.self).toEqual({ ...first.self, boot: first.self.boot + 1 });
});

test('a cluster id holds at once, survives a restart and never changes', async () => {
  const process = new World(1).spawn('a');
  const identity = await open(process);
  void identity.adopt('blue');
  expect(identity.clusterId).toBe('blue');
  expect(() => identity.adopt('green')).toThrow(/cannot adopt/);
  await process.world.settle(identity.adopt('blue'));
  expect((await open(restart(process))).clusterId).toBe('blue');
});

test.each([
  ['of a newer format', encodeJson({ format: 2 }), /format 2.*up to 1/],
  ['with a garbled identity', Buffer.from('{"for'), /damaged/],
  ['with an incomplete identity', encodeJson({ format: 1 }), /damaged/],
])('a data folder %s is refused and left as it is', async (_, bytes, message) => {
  const process = new World(1).spawn('a');
  await process.world.settle(process.runtime.disk.write([['identity', bytes]]));
  const error = await open(process).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(StartupError);
  expect(error.message).toMatch(message);
  expect(process.runtime.disk.get('identity')).toBe(bytes);
});
