import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import type { CacheId } from '../../cluster/topology/topology.ts';
import { decodeJson, encodeJson } from '../../cluster/transport/json.ts';
import { Signal } from '../../proto/signal.ts';
import { Backup } from '../replication/backup.ts';
import type { Copies } from '../replication/copies.ts';
import type { Amount } from './usage.ts';

interface AboutRegion {
  readonly cache: CacheId;
  readonly region: number;
}

/** "Evict from these segments until this much is left." With the `stamp` of your newest entry, that may go too. */
export interface Shed extends AboutRegion {
  readonly type: 'shed';
  readonly segments: readonly number[];
  readonly keep: Amount;
  readonly stamp?: number;
}

/** "I cannot get below this", or only by giving up my newest entry. */
export interface Stuck extends AboutRegion {
  readonly type: 'stuck';
  readonly kept: Amount;
  readonly newest?: { readonly stamp: number; readonly bytes: number; readonly ageMs: number };
}

/** "Refuse to let these segments grow beyond this much." Without an allowance, it lifts the last such notice. */
export interface RegionNotice extends AboutRegion {
  readonly type: 'region';
  readonly segments: readonly number[];
  readonly allowance?: Amount;
}

/** "I have this many bytes left for all caches." Without them, it lifts the last such notice. */
export interface MemoryNotice {
  readonly type: 'memory';
  readonly room?: number;
}

/** Each states a level and not a difference, so it does no harm if it is repeated, lost, or sent by several members. */
export type PressureMessage = Shed | Stuck | RegionNotice | MemoryNotice;

/** Carries what a full node has to say to the primaries whose copies it holds, and their answers. */
export class PressureLink {
  readonly received = new Signal<[from: MemberId, message: PressureMessage]>();
  readonly #cluster: Cluster;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    cluster.messenger.receive('pressure', ({ id }, payload) => this.received.emit(id, decodeJson(payload)));
  }

  get self(): MemberId {
    return this.#cluster.self.id;
  }

  get peers(): MemberId[] {
    return this.#cluster.agreement.topology.members.filter(({ id, up }) => up && id !== this.self).map(({ id }) => id);
  }

  send(to: MemberId, message: PressureMessage): void {
    if (to === this.self) this.received.emit(to, message);
    else this.#cluster.messenger.send(to, 'pressure', encodeJson(message));
  }

  /** The segments of which this node has a whole copy, by their primary. That may be this node. */
  segmentsByPrimary({ roles }: Copies): Map<MemberId, number[]> {
    const byPrimary = new Map<MemberId, number[]>();
    for (let segment = 0; segment < roles.length; segment++) {
      const role = roles[segment];
      if (role === undefined || (role instanceof Backup && !role.following)) continue;
      const primary = role instanceof Backup ? role.primary : this.self;
      const segments = byPrimary.get(primary);
      if (segments) segments.push(segment);
      else byPrimary.set(primary, [segment]);
    }
    return byPrimary;
  }
}
