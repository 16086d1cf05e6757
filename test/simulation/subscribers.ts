import type { NearCacheOptions } from '../../client/events/listener-api.ts';
import { ResumingStream } from '../../client/events/resuming-stream.ts';
import { checkNearCache, NearCache } from '../../client/near-cache.ts';
import { parseAddress } from '../../proto/address.ts';
import type { Connection } from '../../proto/connection.ts';
import { ClosedError, NotAppliedError } from '../../proto/errors.ts';
import { PullRequestSchema, PullResponseSchema } from '../../proto/generated/tessera/grid/v1/listen_pb.ts';
import { decode, encode } from '../../proto/grpc/methods.ts';
import { interestFromWire, interestToWire, pulledFromWire, pulledToWire } from '../../proto/listen-conversions.ts';
import type { EventBatch, EventStream, Interest, Notice } from '../../proto/listening.ts';
import { CACHE, Caller, CLIENT_PORT, SimulatedClient, type SimulatedGrid, type SimulatedNode } from './grid.ts';
import { isRefusal } from './workload.ts';

const PULL_PORT = CLIENT_PORT + 1;

/** Has every node, present and future, serve the Pull call over the simulated network. */
export function servePulls(grid: SimulatedGrid): void {
  for (const node of grid.nodes) servePullsOn(node);
  grid.booted.on(servePullsOn);
}

export function servePullsOn({ process, node }: SimulatedNode): void {
  process.world.internet.attach(process, PULL_PORT).onConnection((connection) => {
    let stream: Promise<EventStream> | undefined;
    const close = () => {
      connection.close();
      stream?.then((it) => it.close()).catch(() => {});
    };
    const fail = (error: unknown) => {
      if (!isRefusal(error)) process.world.fail(error);
      close();
    };
    const received = (request: Uint8Array) => {
      const askedAt = process.runtime.clock.now();
      stream ??= node.listen(CACHE, interestFromWire(decode(PullRequestSchema, request).subscription!));
      stream
        .then((it) => it.next())
        .then((batch) => connection.send(encode(PullResponseSchema, pulledToWire(batch, askedAt))), fail);
    };
    return { received, drained() {}, closed: close };
  });
}

/** What `PulledStream` is to gRPC. */
function pull({ pool, process }: SimulatedClient, interest: Interest): EventStream {
  const link = pool.home;
  const home = pool.topology?.members.find(({ id }) => id === link?.member);
  if (!link || !home) throw new NotAppliedError(pool.trouble);
  let subscription: ReturnType<typeof interestToWire> | undefined = interestToWire(CACHE, interest);
  let waiter: { resolve(response: Uint8Array): void; reject(error: Error): void } | undefined;
  let ended: Error | undefined;
  const end = (reason: Error) => {
    if (ended) return;
    ended = reason;
    link.awaited--;
    unsubscribe();
    connection.close();
    waiter?.reject(reason);
  };
  const broken = () => end(new NotAppliedError('The stream of events broke.'));
  const unsubscribe = pool.changed.on(() => pool.home !== link && broken());
  const connection: Connection = process.runtime.network.dial(
    { ...parseAddress(home.address, CLIENT_PORT), port: PULL_PORT },
    { received: (response) => waiter?.resolve(response), drained() {}, closed: broken },
  );
  link.awaited++;
  return {
    async next() {
      if (ended) throw ended;
      const sentAt = process.runtime.clock.now();
      connection.send(encode(PullRequestSchema, { subscription }));
      subscription = undefined;
      const response = await new Promise<Uint8Array>((resolve, reject) => (waiter = { resolve, reject }));
      return pulledFromWire(decode(PullResponseSchema, response), sentAt);
    },
    close: () => end(new ClosedError('Closed.')),
  };
}

/** A client's subscription resumes on other nodes, and needs `servePulls`. A node's ends with the node. */
export function listen(where: SimulatedClient | SimulatedNode, interest: Interest): Promise<EventStream> {
  if (!(where instanceof SimulatedClient)) return where.node.listen(CACHE, interest);
  return ResumingStream.open(async (resumed) => pull(where, resumed), interest, where.process.runtime.clock, 15_000);
}

/** Writes down all that one subscription hears. */
export class Subscriber {
  readonly notices: Notice[] = [];
  caughtUp = false;
  ended: unknown;
  /** It reads no further until this resolves. */
  stalled: Promise<unknown> | undefined;
  onBatch: ((batch: EventBatch) => void) | undefined;

  /** Resolves once no later write can be missed. It does not run the world. */
  static async start(where: SimulatedClient | SimulatedNode, interest: Partial<Interest> = {}): Promise<Subscriber> {
    const subscriber = new Subscriber();
    const events = ['created', 'modified', 'removed', 'expired', 'invalidated'] as const;
    const stream = await where.begin(() => listen(where, { events, ...interest }));
    subscriber.#read(stream).catch((error) => (subscriber.ended = error));
    return subscriber;
  }

  get events() {
    return this.notices.filter((notice) => notice.type !== 'gap');
  }

  get gaps() {
    return this.notices.filter((notice) => notice.type === 'gap');
  }

  /** The places where an event does not follow from the last one of its key, though no gap lies between them. */
  get breaks(): string[] {
    const segments = new Map<number, Map<string, string | undefined>>();
    const text = (bytes: Uint8Array | undefined) => bytes && Buffer.from(bytes).toString('latin1');
    return this.notices.flatMap((notice) => {
      if (notice.type === 'gap') {
        for (const segment of notice.segments) segments.delete(segment);
        return [];
      }
      const values = segments.get(notice.segment) ?? new Map<string, string | undefined>();
      const [key, previous] = [text(notice.key)!, text(notice.previous)];
      const last = values.has(key) ? values.get(key) : previous;
      segments.set(notice.segment, values.set(key, text(notice.value)));
      return last === previous ? [] : `${key} was ${last}, but is ${notice.type} from ${previous}`;
    });
  }

  async #read(stream: EventStream): Promise<void> {
    for (;;) {
      await this.stalled;
      const batch = await stream.next();
      this.notices.push(...batch.notices);
      this.caughtUp = batch.caughtUp;
      this.onBatch?.(batch);
    }
  }
}

/** A client that reads through the production near cache. It needs `servePulls`. */
export class NearClient extends Caller {
  readonly process: SimulatedClient['process'];
  readonly cache: SimulatedClient['cache'];
  readonly near: NearCache;

  constructor(client: SimulatedClient, options: NearCacheOptions) {
    super();
    const source = { listen: (it: Interest) => listen(client, it), generation: () => client.cache.generation };
    this.process = client.process;
    this.near = new NearCache(checkNearCache(options), source, client.process.runtime.clock);
    this.cache = client.cache.through((next) => this.near.before(next));
  }

  /** Only a plain get, without metadata, can be a hit. */
  read(key: string): Promise<string | undefined> {
    return this.begin((cache) =>
      cache.read(Buffer.from(key), ({ value }) => Buffer.from(value).toString() || undefined),
    );
  }

  override get(key: string): Promise<string | undefined> {
    return this.process.world.settle(this.read(key));
  }
}
