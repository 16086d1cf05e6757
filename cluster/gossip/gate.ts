import { type Address, formatAddress } from '../../proto/address.ts';
import { Signal } from '../../proto/signal.ts';
import type { Keyring } from '../keyring.ts';
import { type Identity, PROTOCOL_VERSION } from '../member.ts';
import { LogQuota } from '../runtime/log-quota.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { Courier } from './courier.ts';
import type { Envelope } from './letter.ts';

/** A refusal is an envelope without a body. It is never answered, so two strangers do not refuse each other forever. */
const REFUSAL = new Uint8Array(0);

/** Lets in only what the courier vouches for, speaks our version and is of no other cluster. */
export class Gate {
  /** The node at this address belongs to another cluster. */
  readonly foreigner = new Signal<[at: Address]>();
  readonly #identity: Identity;
  readonly #runtime: Runtime;
  readonly #courier: Courier;
  readonly #warnings = new LogQuota();
  #open = false;

  constructor(identity: Identity, runtime: Runtime, keyring: Keyring) {
    this.#identity = identity;
    this.#runtime = runtime;
    this.#courier = new Courier(runtime, keyring);
  }

  get isOpen(): boolean {
    return this.#open;
  }

  open(handler: (from: Address, envelope: Envelope) => void): void {
    this.#open = true;
    this.#runtime.network.onDatagram((from, datagram) => {
      const envelope = this.#open && this.#admit(from, datagram);
      if (envelope) handler(from, envelope);
    });
  }

  close(): void {
    this.#open = false;
  }

  send(to: Address, body: Uint8Array): void {
    if (!this.#open) return;
    this.#courier.send(to, { version: PROTOCOL_VERSION, clusterId: this.#identity.clusterId, body });
  }

  /** Logs why a packet was turned away: once in a while for each sender and reason, and only so many in all. */
  warn(from: Address, reason: string): void {
    const { clock, log } = this.#runtime;
    const peer = formatAddress(from);
    const message = `Refused gossip from ${peer}: ${reason}`;
    if (this.#warnings.admits(message, clock.now())) log.warn({ peer }, message);
  }

  #admit(from: Address, datagram: Uint8Array): Envelope | undefined {
    const envelope = this.#courier.receive(from, datagram);
    if (envelope === 'malformed') this.warn(from, 'its packet is malformed.');
    if (envelope === 'unreadable') {
      this.warn(
        from,
        'it has another cluster secret, or its packet was damaged. Every node must hold the secret that each other uses.',
      );
    }
    if (typeof envelope !== 'object') return undefined;
    const isRefusal = envelope.body.length === 0;
    const objection = this.#objectionTo(envelope);
    if (objection === undefined) return isRefusal ? undefined : envelope;
    this.warn(from, objection);
    if (!isRefusal) this.send(from, REFUSAL);
    this.foreigner.emit(from);
    return undefined;
  }

  #objectionTo({ version, clusterId }: Envelope): string | undefined {
    if (version !== PROTOCOL_VERSION) {
      return `it speaks protocol version ${version} and this node version ${PROTOCOL_VERSION}. Run compatible releases.`;
    }
    const ours = this.#identity.clusterId;
    if (clusterId === undefined || ours === undefined || clusterId === ours) return undefined;
    return (
      `it belongs to cluster ${clusterId} and this node to cluster ${ours}. ` +
      'Correct the seeds, or empty the data folder of the node that should change clusters.'
    );
  }
}
