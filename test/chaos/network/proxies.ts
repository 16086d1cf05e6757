// For machines without namespaces. Node n binds 127.0.1.n and advertises 127.0.2.n, where its proxies listen. They know
// a sender by its source address. Every fault exists here too, but TCP's part in them is only imitated: a lost chunk
// comes late, a one-way cut lets the other direction flow, and a dead node resets connections instead of refusing them.
import assert from 'node:assert';
import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { createConnection, createServer, type Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { freePorts } from '../../../scripts/processes.ts';
import type { BadLink, Host, Network } from './network.ts';

/** Linux's shortest wait before it sends a segment again. */
const RETRANSMIT_MS = 200;

export class ProxyNetwork implements Network {
  readonly description = 'TCP and UDP proxies on loopback';
  readonly clientPort: number;
  readonly clusterPort: number;
  readonly #hosts: readonly Host[];
  readonly #udp = new Map<Host, UdpSocket>();
  #links: readonly BadLink[] = [];

  static async open(nodes: readonly Host[], clients: readonly Host[]): Promise<ProxyNetwork> {
    const network = new ProxyNetwork([...nodes, ...clients], await freePorts(2));
    for (const node of nodes) {
      await network.#proxyDatagrams(node);
      await network.#proxyConnections(node, network.clientPort);
      await network.#proxyConnections(node, network.clusterPort);
    }
    return network;
  }

  private constructor(hosts: readonly Host[], firstPort: number) {
    this.#hosts = hosts;
    this.clientPort = firstPort;
    this.clusterPort = firstPort + 1;
  }

  addressOf(host: Host): string {
    return `127.0.2.${this.#hosts.indexOf(host) + 1}`;
  }

  launcher(node: Host): ReturnType<Network['launcher']> {
    const module = JSON.stringify(new URL('source-address.js', import.meta.url));
    const preload = `import { dialFrom } from ${module}; dialFrom(() => '${this.#boundBy(node)}');`;
    return {
      command: [process.execPath, '--import', `data:text/javascript,${encodeURIComponent(preload)}`],
      flags: ['--host', this.#boundBy(node), '--advertise-host', this.addressOf(node)],
    };
  }

  async spoil(links: readonly BadLink[]): Promise<void> {
    this.#links = links;
  }

  async #proxyDatagrams(node: Host): Promise<void> {
    const socket = createSocket('udp4').bind(this.clusterPort, this.addressOf(node));
    await once(socket, 'listening');
    this.#udp.set(node, socket);
    socket.on('message', (bytes, { address }) => {
      const sender = this.#hostAt(address);
      if (sender === undefined || this.#drops(sender, node)) return;
      // It leaves from the sender's own proxy, so that the answer comes back through the proxies too.
      this.#udp.get(sender)?.send(bytes, this.clusterPort, this.#boundBy(node), () => {});
    });
  }

  async #proxyConnections(node: Host, port: number): Promise<void> {
    const server = createServer({ noDelay: true, allowHalfOpen: true }, (near) => {
      if (near.remoteAddress === undefined) return void near.destroy();
      const dialer = this.#hostAt(near.remoteAddress);
      assert(dialer !== undefined || port === this.clientPort, `No fault would reach a peer at ${near.remoteAddress}.`);
      const far = createConnection({ host: this.#boundBy(node), port, noDelay: true, allowHalfOpen: true });
      void this.#carry(near, far, () => this.#drops(dialer, node));
      void this.#carry(far, near, () => this.#drops(node, dialer));
    });
    await once(server.listen(port, this.addressOf(node)), 'listening');
  }

  async #carry(source: Socket, sink: Socket, drops: () => boolean): Promise<void> {
    const getThrough = async (): Promise<void> => {
      while (drops() && !sink.destroyed) await delay(RETRANSMIT_MS);
    };
    async function* delayed(): AsyncGenerator<Buffer> {
      for await (const chunk of source.iterator({ destroyOnReturn: false })) {
        await getThrough();
        yield chunk;
      }
      await getThrough();
    }
    source.on('error', () => {});
    await pipeline(delayed, sink).catch(() => {
      source.destroy();
      sink.destroy();
    });
  }

  #drops(sender: Host | undefined, receiver: Host | undefined): boolean {
    return this.#links.some(({ from, to, loss }) => from === sender && to === receiver && Math.random() < loss);
  }

  #boundBy(node: Host): string {
    return `127.0.1.${this.#hosts.indexOf(node) + 1}`;
  }

  #hostAt(address: string): Host | undefined {
    return this.#hosts.find((host) => address === this.#boundBy(host) || address === this.addressOf(host));
  }
}
