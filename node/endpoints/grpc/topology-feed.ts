import type { MessageInitShape } from '@bufbuild/protobuf';
import type { Cluster } from '../../../cluster/cluster.ts';
import { settingsToWire } from '../../../proto/cache-conversions.ts';
import type { Clock, Timer } from '../../../proto/clock.ts';
import { TopologySchema } from '../../../proto/generated/tessera/grid/v1/topology_pb.ts';
import { encode } from '../../../proto/grpc/methods.ts';
import { Signal } from '../../../proto/signal.ts';
import { publicMember } from '../../events/public-member.ts';

/** A rebalance changes the topology hundreds of times a second. Until clients hear, their requests are forwarded. */
const QUIET_MS = 25;

/** The topology as clients see it. */
export class TopologyFeed {
  readonly changed = new Signal();
  readonly #cluster: Cluster;
  #encoded: { readonly version: number; readonly bytes: Uint8Array } | undefined;
  #quiet: Timer | undefined;

  constructor(cluster: Cluster, clock: Clock) {
    this.#cluster = cluster;
    let announced = 0;
    const announce = (): void => {
      if (this.#quiet || announced === this.version) return;
      announced = this.version;
      this.changed.emit();
      this.#quiet = clock.after(QUIET_MS, () => {
        this.#quiet = undefined;
        announce();
      });
    };
    cluster.agreement.changed.on((previous) => {
      // Nothing makes up for late news of the schemas: until it hears, a client marshals by the old ones.
      if (previous.schemasVersion !== cluster.agreement.topology.schemasVersion) {
        this.#quiet?.cancel();
        this.#quiet = undefined;
      }
      announce();
    });
  }

  get version(): number {
    return this.#cluster.agreement.topology.version;
  }

  get encoded(): Uint8Array {
    if (this.#encoded?.version !== this.version) {
      this.#encoded = { version: this.version, bytes: encode(TopologySchema, this.describe()) };
    }
    return this.#encoded.bytes;
  }

  describe(): MessageInitShape<typeof TopologySchema> {
    const { self, agreement } = this.#cluster;
    const { clusterId, version, members, caches, schemasVersion } = agreement.topology;
    // Until this boot has joined, the record under our id is of an earlier one, which we know to be gone.
    const up = members.filter(({ id, boot, up }) => up && (id !== self.id || boot === self.boot));
    const positions = new Map(up.map(({ id }, index) => [id, index + 1]));
    return {
      clusterId,
      version: BigInt(version),
      members: up.map(publicMember),
      caches: caches.map(({ definition, segments }) => ({
        cache: settingsToWire(definition.name, definition),
        primaries: segments.map(({ primary }) => positions.get(primary) ?? 0),
      })),
      schemasVersion: BigInt(schemasVersion),
      senderId: self.id,
    };
  }
}
