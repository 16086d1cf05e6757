import { describe, expect, test } from 'vitest';
import { limits } from '../../../../proto/limits.ts';
import { MiB, Stage } from './stage.ts';

describe('sending', () => {
  test('messages wait for the handshake and arrive in order, with their sender and channel', async () => {
    const stage = new Stage();
    const [a, b] = [stage.start('a', { boot: 7 }), stage.start('b')];
    for (const word of ['one', '', 'three']) expect(a.send('b', word, 'raft')).toBe(true);
    await stage.world.run(50);
    expect(b.heard()).toEqual(['one', '', 'three']);
    expect(b.inbox[0]).toMatchObject({ from: 'a', boot: 7, channel: 'raft' });
  });

  test("a turn's messages share one frame, which is cut at a megabyte", async () => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    const framesFor = async (count: number, bytes: number) => {
      const before = stage.world.internet.sent.frames;
      for (let i = 0; i < count; i++) a.send('b', new Uint8Array(bytes));
      await stage.world.run(50);
      return stage.world.internet.sent.frames - before;
    };
    await framesFor(1, 1);
    expect(await framesFor(1000, 100)).toBe(1);
    expect(await framesFor(25, 100_000)).toBe(3);
    expect(b.inbox).toHaveLength(1026);
  });

  test('a message to oneself arrives in a later turn and never touches the network', async () => {
    const stage = new Stage();
    const a = stage.start('a');
    a.send('a', 'note');
    expect(a.heard()).toEqual([]);
    await stage.world.run(1);
    expect(a.heard()).toEqual(['note']);
    expect(stage.world.internet.sent.frames).toBe(0);
  });

  test('a message to a member with no known address is dropped at once', () => {
    expect(new Stage().start('a').send('nobody', 'hello')).toBe(false);
  });

  test('a maximal message gets through, and a larger one is dropped with an error in the log', async () => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    a.send('b', new Uint8Array(MiB));
    expect(a.send('b', new Uint8Array(limits.peerMessageBytes))).toBe(true);
    expect(a.send('b', new Uint8Array(limits.peerMessageBytes + 1))).toBe(false);
    await stage.world.run(50);
    expect(b.inbox.map(({ payload }) => payload.length)).toEqual([MiB, limits.peerMessageBytes]);
    expect(stage.logOf('a').join()).toContain('too large');
  });

  test('the queue for a peer that does not read congests, then refuses, and other lanes go on', async () => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    b.process.pause();
    let accepted = 0;
    for (; a.send('b', new Uint8Array(4 * MiB)); accepted++) await stage.world.run(1);
    expect(accepted * 4 * MiB).toBeLessThanOrEqual(limits.peerQueueBytes + 4 * MiB);
    expect(a.peers.congested(b.id, 'replication')).toBe(true);
    expect(a.peers.congested(b.id, 'raft')).toBe(false);
    expect(a.send('b', 'heartbeat', 'raft')).toBe(true);
    b.process.resume();
    await stage.world.run(200);
    expect(b.inbox).toHaveLength(accepted + 1);
    expect(a.peers.congested(b.id, 'replication')).toBe(false);
  });

  test('an idle connection sends nothing', async () => {
    const stage = new Stage();
    await stage.connectedPair();
    const { frames } = stage.world.internet.sent;
    await stage.world.run(600_000);
    expect(stage.world.internet.sent.frames).toBe(frames);
  });

  test("a handler's exception is not swallowed", async () => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    b.peers.receive('replication', () => {
      throw new Error('our bug');
    });
    a.send('b', 'boom');
    await expect(stage.world.run(50)).rejects.toThrow('our bug');
  });

  test.each([1, 2, 3, 4, 5])('under loss and breakage, order holds and no gap is silent (seed %i)', async (seed) => {
    const stage = new Stage(seed);
    const { a, b } = await stage.connectedPair();
    Object.assign(stage.world.internet, { loss: 0.05, breakage: 0.02 });
    const accepted: number[] = [];
    const breaksAfter = new Set<number>();
    a.peers.broken.on(() => breaksAfter.add(accepted.length));
    for (let i = 0; i < 1000; i++) {
      if (a.send('b', `${accepted.length}`)) accepted.push(accepted.length);
      await stage.world.run(stage.world.random.between(0, 60));
    }
    await stage.world.run(10_000);
    const heard = b.heard().map(Number);
    expect(heard).toEqual([...new Set(heard)].sort((x, y) => x - y));
    expect(heard.length).toBeGreaterThan(500);
    const resumptions = heard.filter((number, i) => i > 0 && number !== heard[i - 1] + 1);
    expect(resumptions.filter((number) => !breaksAfter.has(number))).toEqual([]);
  });
});

describe('members that die, return and move', () => {
  test('a killed member is found refused at once by those it heard from and those it spoke to', async () => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    const c = stage.start('c');
    b.send('c', 'hello');
    await stage.world.run(2000);
    b.process.kill();
    await stage.world.run(5);
    for (const survivor of [a, c]) expect([survivor.broken, survivor.refused]).toEqual([['b'], ['b']]);
  });

  test('a redial that is reset by a dying process is repeated until it is refused', async () => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    b.peers.stop();
    await stage.world.run(8);
    expect(a.refused).toEqual([]);
    b.process.kill();
    await stage.world.run(30);
    expect(a.refused).toEqual(['b']);
  });

  test('after minutes of refusals, sends are dropped for no more than half a second', async () => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    b.process.kill();
    for (let i = 0; i < 1200; i++) {
      a.send('b', 'lost');
      await stage.world.run(100);
    }
    expect(a.refused.length).toBeLessThan(260);
    const reborn = stage.start('b', { boot: 2 });
    await stage.world.run(500);
    a.send('b', 'welcome back');
    await stage.world.run(20);
    expect(reborn.heard()).toContain('welcome back');
  });

  test.each(['gossip', 'a handshake'])('back-off ends when %s shows that the member is back', async (witness) => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    b.process.kill();
    for (let i = 0; i < 10; i++) {
      await stage.world.run(500);
      a.send('b', 'lost');
    }
    await stage.world.run(5);
    const reborn = stage.start('b', { boot: 2 });
    expect(a.send('b', 'too early')).toBe(false);
    if (witness === 'gossip') a.peers.appeared(reborn.identity.self);
    else reborn.send('a', 'hello');
    await stage.world.run(20);
    expect(a.send('b', 'welcome back')).toBe(true);
  });

  test('a member that appears elsewhere is reached there, though the old connection never closed', async () => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    a.peers.appeared(b.identity.self);
    expect(a.broken).toEqual([]);
    stage.world.internet.partition(['a'], ['b']);
    const moved = stage.start('b', { boot: 2, host: 'elsewhere' });
    a.peers.appeared(moved.identity.self);
    a.send('b', 'found you');
    await stage.world.run(20);
    expect([moved.heard(), a.broken]).toEqual([['found you'], ['b']]);
  });

  test('an earlier boot is not heard once a later one has shaken hands, on any lane', async () => {
    const stage = new Stage();
    const { a: zombie, b } = await stage.connectedPair();
    stage.world.internet.cutOneWay('a', 'b');
    zombie.send('b', 'delayed');
    stage.start('a', { boot: 2, host: 'elsewhere' }).send('b', 'current', 'raft');
    await stage.world.run(20);
    stage.world.internet.heal();
    await stage.world.run(1000);
    zombie.send('b', 'redialled');
    await stage.world.run(1000);
    expect(b.heard()).toEqual(['current']);
    expect(stage.logOf('a').join()).toContain('boot 1 of member a has been succeeded by boot 2');
  });

  test('forgetting a member drops its queue and signals the break, and a later send dials again', async () => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    a.send('b', 'dropped');
    a.peers.forget(b.id);
    expect(a.broken).toEqual(['b']);
    a.send('b', 'again');
    await stage.world.run(50);
    expect(b.heard()).toEqual(['again']);
  });

  test('stopping sends what the turn has queued, then leaves no connection and takes no message', async () => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    a.send('b', 'goodbye');
    a.peers.stop();
    expect(a.send('b', 'too late')).toBe(false);
    await stage.world.run(5000);
    expect([b.heard(), a.broken, stage.world.internet.sockets.size]).toEqual([['goodbye'], [], 0]);
  });

  test('a dial that hangs is abandoned, and its messages are reported lost', async () => {
    const stage = new Stage();
    const [a, b] = [stage.start('a'), stage.start('b')];
    b.process.pause();
    a.send('b', 'lost');
    await stage.world.run(3000);
    b.process.resume();
    await stage.world.run(50);
    expect([a.broken, a.refused, b.heard()]).toEqual([['b'], [], []]);
  });
});

test('nothing is kept for a member that was still sent to after its death, once it has no address', async () => {
  const stage = new Stage();
  const { a, b } = await stage.connectedPair();
  const c = stage.start('c');
  c.send('a', 'hello');
  b.process.kill();
  a.peers.forget(b.id);
  a.send('b', 'heartbeat');
  await stage.world.run(5000);
  for (const host of ['b', 'c']) stage.hosts.delete(host);
  a.peers.forget(stage.start('d').id);

  // Forgetting is signalled only for a member that we hold links for.
  a.broken.length = 0;
  for (const { id } of [b, c]) a.peers.forget(id);
  expect(a.broken).toEqual(['c']);
});
