// A network namespace for each node, on a bridge in the harness's own. None has a name, so each lasts only as long as
// its processes, and each process dies with its parent: even after kill -9 the kernel leaves nothing behind.
import assert from 'node:assert';
import { execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readlinkSync } from 'node:fs';
import { promisify } from 'node:util';
import type { BadLink, Host, Network } from './network.ts';

/** The address that the harness's own sockets have. */
export const HARNESS = 'harness';

const SUBNET = '10.77.0';
/** Holds the namespace that the run was started from. */
const OUTSIDE = 'CHAOS_OUTER_NAMESPACE';
const TABLE = 'flush ruleset; add table ip chaos; add chain ip chaos input { type filter hook input priority 0; }';

/** Why this machine cannot make the namespaces, or undefined if it can. */
export function whyNoNamespaces(): string | undefined {
  const trial = [
    'ip link add name hub type bridge',
    'ip link add name near type veth peer name far',
    `nft '${TABLE}; add rule ip chaos input numgen random mod 2 < 1 drop'`,
    'nsenter --net=/proc/self/ns/net true',
  ];
  const { status, error, stderr } = spawnSync('setpriv', unshared('sh', '-c', trial.join(' && ')));
  return status === 0 ? undefined : (error?.message ?? stderr.toString().trim());
}

export function isInOwnNamespace(): boolean {
  return process.env[OUTSIDE] !== undefined && process.env[OUTSIDE] !== currentNamespace();
}

/** Runs this program again in an empty namespace, and resolves to its exit code. */
export async function rerunInOwnNamespace(): Promise<number> {
  const args = unshared(process.execPath, ...process.execArgv, ...process.argv.slice(1));
  const env = { ...process.env, [OUTSIDE]: currentNamespace() };
  const [code] = await once(spawn('setpriv', args, { env, stdio: 'inherit' }), 'exit');
  return code ?? 1;
}

export class NamespaceNetwork implements Network {
  readonly description = 'network namespaces with nftables';
  readonly clientPort = 11222;
  readonly clusterPort = 7800;
  readonly #hosts: readonly Host[];
  /** For each node, an idle process that keeps its namespace, and the rules in it, across restarts. */
  readonly #keepers = new Map<Host, number>();

  static async open(nodes: readonly Host[], clients: readonly Host[]): Promise<NamespaceNetwork> {
    assert(isInOwnNamespace(), "The machine's own network must not be touched.");
    const network = new NamespaceNetwork([...nodes, ...clients]);
    await feed(
      ['ip', '-batch', '-'],
      [
        'link set lo up',
        // Without an address of its own, a bridge borrows one from a port and changes it as ports come.
        'link add name hub address 02:00:00:00:00:01 type bridge',
        `address add ${network.addressOf(HARNESS)}/24 dev hub`,
        ...clients.map((client) => `address add ${network.addressOf(client)}/24 dev hub`),
        'link set hub up',
      ],
    );
    for (const node of nodes) await network.#attach(node);
    return network;
  }

  private constructor(hosts: readonly Host[]) {
    this.#hosts = hosts;
  }

  addressOf(host: Host): string {
    return `${SUBNET}.${host === HARNESS ? 254 : this.#hosts.indexOf(host) + 1}`;
  }

  launcher(node: Host): ReturnType<Network['launcher']> {
    return {
      command: ['setpriv', '--pdeathsig', 'KILL', ...this.#enter(node), process.execPath],
      flags: ['--host', this.addressOf(node), '--insecure'],
    };
  }

  /** Drops packets where they arrive: a sender whose own kernel dropped them would be told. */
  async spoil(links: readonly BadLink[]): Promise<void> {
    const rules = links.map(({ from, to, loss }) => {
      const chance = loss < 1 ? `numgen random mod 100 < ${Math.round(loss * 100)}` : '';
      return `add rule ip chaos input ip saddr ${this.addressOf(from)} ip daddr ${this.addressOf(to)} ${chance} drop`;
    });
    const namespaces = [[], ...[...this.#keepers.keys()].map((node) => this.#enter(node))];
    await Promise.all(namespaces.map((enter) => feed([...enter, 'nft', [TABLE, ...rules].join('\n')], [])));
  }

  async #attach(node: Host): Promise<void> {
    const keeper = spawn('setpriv', unshared('sh', '-c', 'echo ready && exec cat'));
    await once(keeper.stdout, 'data', { signal: AbortSignal.timeout(10_000) });
    this.#keepers.set(node, keeper.pid!);
    await feed(
      ['ip', '-batch', '-'],
      [`link add name ${node} type veth peer name eth0 netns ${keeper.pid}`, `link set ${node} master hub up`],
    );
    await feed(
      [...this.#enter(node), 'ip', '-batch', '-'],
      ['link set lo up', `address add ${this.addressOf(node)}/24 dev eth0`, 'link set eth0 up'],
    );
  }

  #enter(node: Host): string[] {
    return ['nsenter', `--net=/proc/${this.#keepers.get(node)}/ns/net`];
  }
}

/** The arguments with which `setpriv` runs a command in a new namespace, for no longer than this process lives. */
function unshared(...command: string[]): string[] {
  return ['--pdeathsig', 'TERM', 'unshare', '--net', ...command];
}

function currentNamespace(): string {
  return readlinkSync('/proc/self/ns/net');
}

async function feed([program, ...args]: readonly string[], lines: readonly string[]): Promise<void> {
  const running = promisify(execFile)(program!, args);
  running.child.stdin!.on('error', () => {}).end(lines.map((line) => `${line}\n`).join(''));
  await running;
}
