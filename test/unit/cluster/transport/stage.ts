import type { BootId, MemberId, MemberInfo } from '../../../../cluster/member.ts';
import { type Channel, channels } from '../../../../cluster/transport/messenger.ts';
import { Peers } from '../../../../cluster/transport/peers.ts';
import { CLUSTER_PORT } from '../../../simulation/world/process.ts';
import { World } from '../../../simulation/world/world.ts';
import { keyringOf } from '../../../support/keys.ts';

export const MiB = 1024 * 1024;

export const text = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();

/** A simulated world whose members run nothing but their transport, and record what it tells them. */
export class Stage {
  readonly world: World;
  readonly hosts = new Map<string, string>();
  readonly #trace: string[] = [];

  constructor(seed = 1) {
    this.world = new World(seed);
    this.world.onTrace = (line) => this.#trace.push(line);
  }

  logOf(host: string) {
    return this.#trace.filter((line) => line.trim().split(' ')[1] === host);
  }

  start(name: string, { host = name, boot = 1, secret = 'secret', clusterId = undefined as string | undefined } = {}) {
    const process = this.world.spawn(host);
    const id = name as MemberId;
    const address = { host, port: CLUSTER_PORT };
    const self: MemberInfo = {
      id,
      boot: boot as BootId,
      name,
      clusterAddress: address,
      clientAddress: address,
      zone: '',
      machine: '',
    };
    const identity = { self, clusterId };
    const addressOf = (member: MemberId) =>
      this.hosts.has(member) ? { host: this.hosts.get(member)!, port: CLUSTER_PORT } : undefined;
    const keyring = keyringOf(secret);
    const peers = new Peers(identity, process.runtime, { keyring, addressOf });
    const inbox: { from: string; boot: number; channel: Channel; payload: Uint8Array }[] = [];
    const broken: string[] = [];
    const refused: string[] = [];
    for (const channel of Object.keys(channels) as Channel[]) {
      peers.receive(channel, (from, payload) => inbox.push({ from: from.id, boot: from.boot, channel, payload }));
    }
    peers.broken.on((member) => broken.push(member));
    peers.refused.on((member) => refused.push(member));
    peers.start();
    this.hosts.set(name, host);
    return {
      ...{ id, identity, process, peers, keyring, inbox, broken, refused },
      heard: () => inbox.map(({ payload }) => text(payload)),
      send: (to: string, payload: string | Uint8Array, channel: Channel = 'replication') =>
        peers.send(to as MemberId, channel, typeof payload === 'string' ? Buffer.from(payload) : payload),
    };
  }

  /** Members a and b, with a connection from a to b that has gone quiet. */
  async connectedPair() {
    const [a, b] = [this.start('a'), this.start('b')];
    a.send('b', 'hello');
    await this.world.run(2000);
    b.inbox.length = 0;
    return { a, b };
  }
}
