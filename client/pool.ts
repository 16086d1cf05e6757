import { type Address, DEFAULT_PORT, formatAddress, parseAddress } from '../proto/address.ts';
import { definitionFromWire } from '../proto/cache-conversions.ts';
import type { CacheDefinition } from '../proto/cache-settings.ts';
import { Dispatcher, type Route, type Routing } from '../proto/calls/dispatcher.ts';
import { Flag, type Operation, type Result } from '../proto/calls/operation.ts';
import { type Clock, type Monotonic, sleep, type Timer } from '../proto/clock.ts';
import type { Connection } from '../proto/connection.ts';
import { errorFromCode, isDenial, NotAppliedError, type TesseraError } from '../proto/errors.ts';
import type { Topology } from '../proto/generated/tessera/grid/v1/topology_pb.ts';
import { type KeyLayout, segmentOf } from '../proto/key-hash.ts';
import { Signal } from '../proto/signal.ts';
import { waitFor } from '../proto/wait.ts';
import type { Balancer, RoutingMode } from './api.ts';
import { type Dial, Link, type LinkListener, TICK_MS } from './link.ts';
import { Rotation } from './rotation.ts';

/** How long `connect` goes on trying servers that all refuse, in case they are just starting. */
const REFUSAL_PATIENCE_MS = 1500;
/** How long `connect` waits for the other members, so that the first calls already go straight to their owners. */
const ALL_LINKS_PATIENCE_MS = 250;
/** A member that died is unreachable too until the cluster notices, so we warn only of one that stays so. */
const WARN_AFTER_MS = 8000;
/** How long a move to another cluster waits for the answers to writes, whose outcome would otherwise be unknown. */
const PARTING_MS = 1000;
const PARTING_POLL_MS = 5;
/** The pauses between tries at a node that turns us away double up to these: for now, and for our credentials. */
const MAX_REFUSED_PAUSE_MS = 2000;
const MAX_DENIED_PAUSE_MS = 10_000;
const MIN_DENIED_PAUSE_MS = 1000;
/** A forced recovery raises the version by more than this, and nothing else does. */
const RECOVERY_LEAP = 2n ** 31n;

export interface PoolOptions<C extends Connection> {
  readonly seeds: readonly Address[];
  readonly dial: Dial<C>;
  readonly clock: Clock;
  readonly entropy: Uint8Array;
  readonly timeoutMs: number;
  readonly warn: (message: string) => void;
  readonly routing?: RoutingMode;
  readonly balancer?: Balancer;
  /** Pings idle links too, so that a cluster that falls silent is noticed on all of them at once. */
  readonly watchful?: boolean;
}

/** Why an address has no link. */
interface Failure {
  readonly cause: string;
  readonly since: Monotonic;
  /** The node's objection to our credentials. */
  readonly denial: TesseraError | undefined;
  /** False where the node has answered that it cannot take us just now. */
  readonly hopeless: boolean;
  readonly pauseMs: number;
  readonly retryAt: Monotonic;
  warned: boolean;
}

interface CacheRouting extends KeyLayout {
  /** For each segment, a position in `#memberLinks`. Undefined if each member has contents of its own. */
  readonly primaries: readonly number[] | undefined;
  readonly described: Parameters<typeof definitionFromWire>[0];
  /** Made from that when it is first needed. */
  definition: CacheDefinition | undefined;
}

/** The client's links to the cluster: one to each member, kept in step with the newest topology that any has sent. */
export class Pool<C extends Connection> implements Routing, LinkListener<C> {
  readonly dispatcher: Dispatcher;
  /** The topology or the usable links have changed. */
  readonly changed = new Signal();
  topology: Topology | undefined;
  topologyVersion = 0;
  readonly #options: PoolOptions<C>;
  /** By address. */
  readonly #links = new Map<string, Link<C>>();
  readonly #failures = new Map<string, Failure>();
  readonly #ticker: Timer;
  readonly #routing: RoutingMode;
  readonly #rotation: Rotation<Link<C>>;
  #seeds: readonly string[];
  #caches = new Map<string, CacheRouting>();
  /** By position in the topology, counted from 1. */
  #memberLinks: (Link<C> | undefined)[] = [];
  #usable: Link<C>[] = [];
  #home: Link<C> | undefined;
  #parting = false;
  #closed = false;

  constructor(options: PoolOptions<C>) {
    this.#options = options;
    this.#seeds = options.seeds.map(formatAddress);
    this.#routing = options.routing ?? 'hash-aware';
    this.#rotation = new Rotation(options.balancer, options.warn);
    this.dispatcher = new Dispatcher(options.entropy, this, options.clock, options.timeoutMs);
    this.#ticker = options.clock.every(TICK_MS, () => this.#tick());
    this.#dialMissing();
  }

  /** The one node that local caches and administration use, for as long as it answers. */
  get home(): Link<C> | undefined {
    return this.#home;
  }

  /** Why there is no usable link. */
  get trouble(): string {
    const causes = [...this.#wanted()].map((address) => {
      const cause = this.#links.get(address)?.heard
        ? 'it has not joined a cluster'
        : this.#failures.get(address)?.cause;
      return `${address} (${cause ?? 'it does not answer'})`;
    });
    return `No server can be reached: ${causes.join(', ')}.`;
  }

  /** Set while there is no usable link and a node objects to our credentials. Calls then fail without waiting. */
  get denial(): TesseraError | undefined {
    if (this.#home !== undefined) return undefined;
    for (const { denial } of this.#failures.values()) if (denial) return errorFromCode(denial.code, denial.message);
    return undefined;
  }

  async connected(): Promise<void> {
    const { timeoutMs } = this.#options;
    const usable = (): boolean => this.#home !== undefined;
    const patienceMs = Math.min(REFUSAL_PATIENCE_MS, timeoutMs);
    const hopeless = (): boolean => [...this.#wanted()].every((address) => this.#failures.get(address)?.hopeless);
    const denied = (): boolean => this.denial !== undefined;
    await this.#until(() => usable() || (denied() && hopeless()), patienceMs);
    await this.#until(() => usable() || denied() || hopeless(), timeoutMs - patienceMs);
    if (!usable()) throw this.denial ?? new NotAppliedError(this.trouble);

    const settled = (address: string): boolean =>
      this.#failures.has(address) || this.#links.get(address)?.heard === true;
    await this.#until(() => [...this.#wanted()].every(settled), ALL_LINKS_PATIENCE_MS);
    this.#home = undefined;
    this.#refresh();
  }

  /** Gives a topology that a call has told us of a moment to arrive, so that the next write is not refused as stale. */
  async reach(version: bigint): Promise<void> {
    await this.#until(() => this.topologyVersion >= version, ALL_LINKS_PATIENCE_MS);
  }

  /** Leaves this cluster for the one at those seeds, of which `topology` is recent news. */
  async moveTo(seeds: readonly Address[], topology: Topology): Promise<void> {
    const { clock } = this.#options;
    const deadline = clock.now() + PARTING_MS;
    this.#parting = true;
    while (this.#home && this.dispatcher.writing && clock.now() < deadline) await sleep(clock, PARTING_POLL_MS);
    this.#parting = false;

    const links = [...this.#links.values()];
    this.#links.clear();
    this.#failures.clear();
    for (const link of links) link.close('the client has moved to another cluster');
    this.#seeds = seeds.map(formatAddress);
    this.#adopt(topology);
    this.#refresh();
  }

  close(): void {
    this.#closed = true;
    this.#ticker.cancel();
    for (const link of this.#links.values()) link.close('the client was closed');
    this.changed.emit();
  }

  /** The segment's primary, if we route by hash and have a link to it. Otherwise any node, which forwards. */
  routeOf(operation: Operation, current?: Route): Route | string {
    if (this.#parting) return 'The client is moving to another cluster.';
    const cache = this.#caches.get(operation.cache);
    if (cache?.primaries === undefined || this.#usable.length <= 1 || operation.flags & Flag.localOnly) {
      return this.#home ?? this.trouble;
    }
    if (this.#routing === 'hash-aware') {
      const segment = operation.hasKey ? segmentOf(operation.key, cache) : operation.segment;
      const primary = this.#memberLinks[cache.primaries[segment]!];
      if (primary) return primary;
    }
    return this.#usable.find((link) => link === current) ?? this.#rotation.next(operation.cache);
  }

  definitionOf(cache: string): CacheDefinition | undefined {
    const routing = this.#caches.get(cache);
    if (routing) routing.definition ??= definitionFromWire(routing.described);
    return routing?.definition;
  }

  answered(link: Link<C>, id: number, result: Result): void {
    this.dispatcher.answered(link, id, result);
  }

  drained(link: Link<C>): void {
    this.dispatcher.drained(link);
  }

  described(link: Link<C>, topology: Topology): void {
    const active = topology.members.some(({ id }) => id === topology.senderId);
    const known = this.topology;
    const rival = active && known !== undefined ? rivalry(known, topology) : undefined;
    if (rival && this.#usable.length > 0) {
      link.close(rival);
      return;
    }
    link.member = active ? topology.senderId : undefined;
    this.#failures.delete(this.#addressOf(link)!);
    // With none of our cluster left, another at its addresses is its replacement.
    if (active && (rival || Number(topology.version) > this.topologyVersion)) this.#adopt(topology);
    this.#refresh();
  }

  closed(link: Link<C>, cause: string | TesseraError): void {
    const address = this.#addressOf(link);
    if (address === undefined) return;
    this.#links.delete(address);
    this.#failures.set(address, failureAfter(this.#failures.get(address), cause, this.#options.clock.now()));
    this.#refresh();
  }

  #until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    return waitFor(this.#options.clock, this.changed, () => this.#closed || condition(), timeoutMs);
  }

  #adopt(topology: Topology): void {
    if (this.topology && this.topology.clusterId !== topology.clusterId) this.dispatcher.leaveCluster();
    this.topology = topology;
    this.topologyVersion = Number(topology.version);
    this.#caches = new Map(
      topology.caches.map(({ cache, primaries }) => [
        cache!.name,
        {
          segments: cache!.segments,
          keyGroups: cache!.keyGroups,
          primaries: primaries.length === 0 ? undefined : primaries,
          described: cache!,
          definition: undefined,
        },
      ]),
    );
    this.#dialMissing(true);
  }

  #refresh(): void {
    const members = this.topology?.members ?? [];
    const active = [...this.#wanted()].flatMap((address) => {
      const link = this.#links.get(address);
      return link?.member === undefined ? [] : [link];
    });
    const current = active.filter((link) => members.some(({ id }) => id === link.member));
    this.#usable = current.length > 0 ? current : active;
    this.#memberLinks = [undefined, ...members.map(({ id }) => current.find((link) => link.member === id))];
    // A seed may be another name for a member's own address, and the member should not get two shares for it.
    const distinct = this.#usable.filter((link, at, all) => all.findIndex((it) => it.member === link.member) === at);
    this.#rotation.update(new Map(distinct.map((link) => [this.#addressOf(link)!, link])));
    if (!this.#usable.includes(this.#home!)) this.#home = this.#usable[0];
    this.dispatcher.reroute();
    this.changed.emit();
  }

  #tick(): void {
    const wanted = this.#wanted();
    for (const [address, link] of this.#links) {
      if (wanted.has(address)) link.tick(this.#options.watchful === true);
      else link.close('it is no longer a member');
    }
    for (const address of this.#failures.keys()) if (!wanted.has(address)) this.#failures.delete(address);
    this.#dialMissing();
    this.#warnOfUnreachable();
  }

  /** Seeds come first, in the order given, which makes the first that answers the home node. */
  #wanted(): Set<string> {
    const members = this.#routing === 'basic' ? [] : (this.topology?.members ?? []);
    return new Set([...this.#seeds, ...members.map(({ address }) => address)]);
  }

  /** An address that has failed is tried again on the next tick, and not on every change of topology. */
  #dialMissing(newOnly = false): void {
    const { dial, clock } = this.#options;
    const members = this.topology?.members ?? [];
    const linked = new Set([...this.#links.values()].map(({ member }) => member));
    const unlinked = members.filter(({ id }) => !linked.has(id)).map(({ address }) => address);
    if (this.#closed || (members.length > 0 && unlinked.length === 0)) return;
    for (const address of this.#routing === 'basic' ? this.#seeds : [...this.#seeds, ...unlinked]) {
      const failure = this.#failures.get(address);
      if (this.#links.has(address) || (failure && (newOnly || clock.now() < failure.retryAt))) continue;
      this.#links.set(address, new Link(parseAddress(address, DEFAULT_PORT), dial, this, clock));
    }
  }

  #warnOfUnreachable(): void {
    if (this.#usable.length === 0 || this.#routing === 'basic') return;
    for (const [index, { name, address }] of this.topology!.members.entries()) {
      const failure = this.#memberLinks[index + 1] ? undefined : this.#failures.get(address);
      if (!failure || failure.warned || this.#options.clock.now() - failure.since < WARN_AFTER_MS) continue;
      failure.warned = true;
      this.#options.warn(
        `The member '${name}' advertises ${address}, but ${failure.cause}. Its requests go through another member, ` +
          'which is slower. If it is running, give it an --advertise-host that clients can reach.',
      );
    }
  }

  #addressOf(link: Link<C>): string | undefined {
    for (const [address, candidate] of this.#links) if (candidate === link) return address;
    return undefined;
  }
}

function failureAfter(last: Failure | undefined, cause: string | TesseraError, now: Monotonic): Failure {
  const history = { since: last?.since ?? now, warned: last?.warned ?? false };
  if (typeof cause === 'string')
    return { ...history, cause, denial: undefined, hopeless: true, pauseMs: 0, retryAt: now };
  // A node that has gone on to throttle our logins has not changed its mind about them.
  const denial = isDenial(cause) ? cause : last?.denial;
  const [leastMs, mostMs] = denial ? [MIN_DENIED_PAUSE_MS, MAX_DENIED_PAUSE_MS] : [TICK_MS / 2, MAX_REFUSED_PAUSE_MS];
  const pauseMs = Math.min(Math.max(2 * (last?.pauseMs ?? 0), leastMs), mostMs);
  return {
    ...history,
    cause: cause.message.replace(/\.$/, ''),
    denial,
    hopeless: !!denial,
    pauseMs,
    retryAt: now + pauseMs,
  };
}

/** Why a topology cannot be a past or future state of the one that we know, if it cannot. */
function rivalry(known: Topology, other: Topology): string | undefined {
  if (known.clusterId !== other.clusterId) return `it belongs to cluster ${other.clusterId}, not ${known.clusterId}`;
  return known.version - other.version > RECOVERY_LEAP ? 'it has missed a forced recovery' : undefined;
}
