import { expect, test } from 'vitest';
import { Backup } from '../../../node/replication/backup.ts';
import { Mark } from '../../../node/replication/write.ts';
import { Participant } from '../../../node/transactions/participant.ts';
import { Steps } from '../../../node/transactions/steps.ts';
import type { CacheSettings } from '../../../proto/cache-settings.ts';
import type { ByteCache } from '../../../proto/calls/byte-cache.ts';
import { Dispatcher } from '../../../proto/calls/dispatcher.ts';
import { Kind, type Operation } from '../../../proto/calls/operation.ts';
import { OutcomeUnknownError, TransactionConflictError } from '../../../proto/errors.ts';
import { TRANSACTION_OPTIONS, type TransactionOptions, termsOf } from '../../../proto/transactions/options.ts';
import { LOCK_LEASE_MS } from '../../../proto/transactions/step.ts';
import { type Caller, SHARED, type SimulatedNode } from '../grid.ts';
import { checkNothingLeft, checkUnlocked, FORGETTING_MS } from '../transactions/at-rest.ts';
import { bytes, type Scenario, scenario } from './scenario.ts';

const STEPS = ['prepare', 'commit', 'finish', 'forget'] as const;
/** A step that is `committed` has been applied by its primary, whose answer has not left yet. */
const MOMENTS = ['unsent', 'ordered', 'replicated', 'committed', 'answered'] as const;
type Step = (typeof STEPS)[number];
type Moment = (typeof MOMENTS)[number];

/** Two keys in segments that share no owner, and the means to interrupt a transaction on them. */
class Stage {
  readonly grid: Scenario;
  /** The keys in the transaction's home, and in the segment that is prepared. */
  home = '';
  other = '';
  #cue: { kind: Kind; moment: Moment; action: () => unknown; operation?: Operation } | undefined;
  #casts = 0;

  constructor(grid: Scenario) {
    this.grid = grid;
    const reach = (moment: Moment, { clientId, sequence }: { clientId: number; sequence: number }) => {
      const cue = this.#cue;
      if (cue?.moment !== moment || cue.operation?.clientId !== clientId || cue.operation.sequence !== sequence) return;
      this.#cue = undefined;
      cue.action();
    };
    grid.patches.around(Dispatcher, 'call', (_, call, operation, decode, options) => {
      if (this.#cue?.kind === operation.kind) this.#cue.operation ??= operation;
      const decoding = (result) => {
        reach('answered', operation);
        return decode(result);
      };
      // Nothing leaves a process before the end of its turn.
      const called = call(operation, decoding, options);
      reach('unsent', operation);
      return called;
    });
    grid.patches.around(Steps, 'take', (_, take, primary, operation, respond) => {
      const reason = take(primary, operation, (result) => {
        reach('committed', operation);
        respond(result);
      });
      reach('ordered', operation);
      return reason;
    });
    grid.patches.around(Backup, 'receive', (_, receive, message) => {
      receive(message);
      if (message.write) reach('replicated', message.write);
    });
  }

  static async of(nodes: number, cache: CacheSettings = {}): Promise<Stage> {
    return new Stage(await scenario({ nodes, seed: 3, cache: { segments: 8, ...cache } })).cast();
  }

  /** Picks fresh keys, and gives both the value `old`. */
  async cast(): Promise<this> {
    const { grid } = this;
    const prefix = `cast ${this.#casts++} key`;
    const keys = Array.from({ length: 60 }, (_, index) => `${prefix} ${index}`);
    const areApart = (home: string, other: string) =>
      grid.segmentOf(home) < grid.segmentOf(other) &&
      !this.ownersOf(home).some((it) => this.ownersOf(other).includes(it));
    this.home = keys.find((home) => keys.some((other) => areApart(home, other)))!;
    this.other = keys.find((other) => areApart(this.home, other))!;
    for (const key of [this.home, this.other]) await grid.put(key, 'old');
    return this;
  }

  ownersOf(key: string): SimulatedNode[] {
    return [this.grid.primaryOf(key), ...this.grid.backupsOf(key)];
  }

  /** Begins to append `+` to both keys, and runs until the action has been taken at that point of the commit. */
  async interrupt(caller: Caller, step: Step, moment: Moment, action: () => unknown, options?: TransactionOptions) {
    this.#cue = { kind: Kind[step], moment, action };
    const told = transact(caller, { maxAttempts: 1, ...options }, async (cache) => {
      for (const key of [this.home, this.other].map(bytes))
        await cache.put(key, bytes(`${Buffer.from((await cache.get(key))!.value)}+`));
    });
    await this.grid.world.until(() => this.#cue === undefined);
    return { told };
  }

  /** Reading the prepared key waits for the outcome, and no lock may outlast that. */
  async values(): Promise<(string | undefined)[]> {
    const other = await this.grid.get(this.other);
    const values = [await this.grid.get(this.home), other];
    await this.grid.world.eventually(() => checkUnlocked(this.grid), 1000);
    return values;
  }
}

const ALL = ['old+', 'old+'];
const NOTHING = ['old', 'old'];

/** Resolves to `committed`, or to the error. */
function transact(caller: Caller, options: TransactionOptions, work: (cache: ByteCache) => Promise<unknown>) {
  const terms = termsOf(options, TRANSACTION_OPTIONS);
  return caller
    .begin((cache) => caller.transactions.run(terms, (transaction) => work(cache.through(() => transaction))))
    .then(
      () => 'committed',
      (error: unknown) => error,
    );
}

const atRest = (grid: Scenario) => grid.world.eventually(() => checkNothingLeft(grid), FORGETTING_MS);

/** Each gives the caller, and whom to kill. */
const PARTIES: Record<string, (stage: Stage) => [Caller, Caller?]> = {
  'the client': ({ grid }) => [grid.addClient()],
  'the node that embeds the caller': (stage) => {
    const owners = [stage.home, stage.other].flatMap((key) => stage.ownersOf(key));
    return [stage.grid.nodes.find((node) => !owners.includes(node))!];
  },
  "the home's primary": ({ grid, home }) => [grid.client, grid.primaryOf(home)],
  "the home's backup": ({ grid, home }) => [grid.client, grid.backupsOf(home)[0]],
  "a prepared segment's primary": ({ grid, other }) => [grid.client, grid.primaryOf(other)],
  "a prepared segment's backup": ({ grid, other }) => [grid.client, grid.backupsOf(other)[0]],
};

test.each(Object.keys(PARTIES))(
  'killing %s at any point of a commit leaves all or nothing, and no lock',
  async (party) => {
    const stage = await Stage.of(5);
    const { grid } = stage;
    for (const step of STEPS) {
      for (const moment of MOMENTS) {
        const point = `when the ${step} is ${moment}`;
        const [caller, victim = caller] = PARTIES[party](stage);
        const { told } = await stage.interrupt(caller, step, moment, () => victim.process.kill());
        const undecided = step === 'prepare' || (step === 'commit' && moment === 'unsent');
        // A caller that lives goes on with the successor.
        if (victim !== caller) expect(await grid.world.settle(told), point).toBe('committed');
        expect(await stage.values(), point).toEqual(victim === caller && undecided ? NOTHING : ALL);

        const node = grid.boots.find((boot) => boot === victim);
        if (node) await grid.world.settle(grid.restart(node));
        await grid.untilSafe();
        await stage.cast();
      }
    }
    await atRest(grid);
    await grid.world.eventually(() => grid.referee.checkCopies(), 500);
  },
);

test.each(['home', 'other'] as const)(
  'the client and the primary of its %s key, killed together, leave all or nothing',
  async (key) => {
    const stage = await Stage.of(4);
    const [client, primary] = [stage.grid.addClient(), stage.grid.primaryOf(stage[key])];
    await stage.interrupt(client, 'commit', 'replicated', () => [client.process.kill(), primary.kill()]);
    expect(await stage.values()).toEqual(ALL);
    await atRest(stage.grid);
  },
);

test('a new primary drops a group of writes whose end it lacks', async () => {
  const { grid, home } = await Stage.of(4);
  const second = grid.keyWhere((key) => grid.segmentOf(key) === grid.segmentOf(home));
  const [client, primary] = [grid.addClient(), grid.primaryOf(home)];
  // The first write fills a frame, and the next never comes.
  let cut = false;
  grid.patches.around(Backup, 'receive', (_, receive, message) => {
    receive(message);
    if (cut || !message.write?.has(Mark.continued)) return;
    cut = true;
    grid.partition([primary]);
    for (const { process } of [client, primary]) process.kill();
  });
  void transact(client, {}, (cache) => cache.putAll([home, second].map((key) => [bytes(key), Buffer.alloc(2 ** 20)])));
  await grid.world.until(() => cut);
  expect([await grid.get(home), await grid.get(second)]).toEqual(['old', undefined]);
});

test('a commit that is held up until its abort has been forgotten is still refused', async () => {
  const stage = await Stage.of(4);
  const { grid } = stage;
  const client = grid.addClient();
  let raised = false;
  grid.patches.around(Participant, 'raiseHorizon', (_, raiseHorizon, version) => {
    raised = true;
    return raiseHorizon(version);
  });
  const pause = () => client.process.pause();
  // The step has to outlive the pause, so its deadline cannot be the dispatcher's usual one.
  Object.assign(client.pool.dispatcher, { timeoutMs: 300_000 });
  const { told } = await stage.interrupt(client, 'commit', 'unsent', pause, { timeoutMs: 300_000 });
  await atRest(grid);
  expect(raised).toBe(true);
  client.process.resume();
  expect(await grid.world.settle(told)).toBeInstanceOf(TransactionConflictError);
  expect(await stage.values()).toEqual(NOTHING);
});

test('the locks of a pessimistic transaction last while its caller lives, and lapse when it dies', async () => {
  const { grid, home } = await Stage.of(4);
  const { world } = grid;
  const holder = grid.addClient();
  void transact(holder, { locking: 'pessimistic' }, async (cache) => {
    await cache.put(bytes(home), bytes('held'));
    await new Promise(() => {});
  });
  await world.run(100);
  let writtenAt: number | undefined;
  const write = grid.client.begin((cache) => cache.put(bytes(home), bytes('new'), { value: bytes('old') }));
  void write.then(() => {
    writtenAt = world.now;
  });
  await world.run(1.5 * LOCK_LEASE_MS);
  expect(writtenAt).toBeUndefined();
  holder.process.kill();
  await world.until(() => writtenAt, LOCK_LEASE_MS + 500);
  expect(await grid.get(home)).toBe('new');
  checkNothingLeft(grid);
});

test('a segment that moves while it is prepared takes its writes and locks along', async () => {
  const stage = await Stage.of(5);
  const { grid, other } = stage;
  const [client, owners] = [grid.addClient(), stage.ownersOf(other)];
  const { told } = await stage.interrupt(client, 'finish', 'unsent', () => client.process.pause());
  for (const owner of owners) owner.terminate();
  await grid.world.until(() => !stage.ownersOf(other).some((owner) => owners.includes(owner)));
  await grid.world.run(200);
  expect(() => checkUnlocked(grid)).toThrow(`${grid.primaryOf(other).host} keeps a lock`);
  client.process.resume();
  expect(await grid.world.settle(told)).toBe('committed');
  expect(await stage.values()).toEqual(ALL);
});

test.each([
  ['prepare', 'answered', NOTHING],
  ['commit', 'committed', ALL],
  ['finish', 'replicated', ALL],
] as const)(
  'with a write-through local store, a crash of all when the %s is %s leaves %s',
  async (step, moment, left) => {
    const stage = await Stage.of(4, { store: { type: 'local', mode: 'write-through' } });
    const { grid } = stage;
    const [client, nodes] = [grid.addClient(), grid.nodes];
    await stage.interrupt(client, step, moment, () => [client, ...nodes].map(({ process }) => process.kill()));
    await grid.world.settle(Promise.all(nodes.map((node) => grid.restart(node))));
    await grid.untilSafe();
    expect(await stage.values()).toEqual(left);
  },
);

test('a clear waits for a prepared transaction, so that none of its writes comes back afterwards', async () => {
  const stage = await Stage.of(4);
  const { grid } = stage;
  const client = grid.addClient();
  const { told } = await stage.interrupt(client, 'finish', 'unsent', () => client.process.pause());
  const cleared = grid.client.begin((cache) => cache.clear());
  await grid.world.run(500);
  client.process.resume();
  await grid.world.settle(cleared);
  expect(await grid.world.settle(told)).toBe('committed');
  expect(await stage.values()).toEqual([undefined, undefined]);
});

test('a clear gets its turn among transactions that always hold a lock, and fails those that read before it', async () => {
  const { grid, home, other } = await Stage.of(4);
  const { world } = grid;
  let running = true;
  // Each writes a key of its own in the home, and takes a shared lock on the other key.
  const loops = Array.from({ length: 8 }, async (_, loop) => {
    const own = bytes(grid.keyWhere((key) => key.endsWith(`${loop}`) && grid.segmentOf(key) === grid.segmentOf(home)));
    const copy = async (cache: ByteCache) => cache.put(own, (await cache.get(bytes(other)))?.value ?? bytes('absent'));
    while (running) expect(await transact(grid.client, {}, copy)).toBe('committed');
    return own.toString();
  });
  await world.run(30);
  await world.settle(
    grid.addClient().begin((cache) => cache.get(bytes(home)).then(() => cache.clear())),
    500,
  );
  await world.run(150);
  running = false;
  for (const key of await world.settle(Promise.all(loops))) expect(await grid.get(key)).toBe('absent');
});

test.each([
  ['other', 'finish', 'unsent'],
  ['home', 'finish', 'unsent'],
  ['home', 'commit', 'committed'],
] as const)(
  'with a shared store, losing the %s segment when the %s is %s is reported as neither success nor rollback',
  async (key, step, moment) => {
    const stage = await Stage.of(5, { store: { type: SHARED, mode: 'write-through' } });
    const { grid } = stage;
    const [client, owners] = [grid.addClient(), stage.ownersOf(stage[key])];
    const { told } = await stage.interrupt(client, step, moment, () => {
      client.process.pause();
      for (const owner of owners) owner.kill();
    });
    await grid.world.settle(Promise.all(owners.map((owner) => grid.restart(owner))));
    await grid.untilSafe();
    expect(await stage.values()).toEqual(['old+', 'old']);
    client.process.resume();
    expect(await grid.world.settle(told)).toBeInstanceOf(OutcomeUnknownError);
    await atRest(grid);
  },
);
