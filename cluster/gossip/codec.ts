import type { Address } from '../../proto/address.ts';
import { InvalidArgumentError, StartupError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';
import { isMemberId } from '../identity.ts';
import type { BootId, MemberId, MemberInfo, Peer } from '../member.ts';
import { MAX_BODY_BYTES } from './letter.ts';
import { MAX_ACCUSERS, MAX_INCARNATION, type Rumor, statuses } from './rumor.ts';

/**
 * Probes need no sequence numbers: every packet names the boot that sent it, and any recent answer is a sign of life.
 *
 * - `ping` asks whoever is at the address for an `ack`.
 * - `news` only carries rumors. `exchange` also asks for everything the receiver believes.
 * - `pingRequest` asks for a ping of the target, and is answered by `relayedAck` or `nack`.
 * - `refused` says that the target's host refuses connections and that the target does not answer the sender.
 */
export type Message =
  | { readonly kind: 'ping' | 'ack' | 'news' | 'exchange' }
  | { readonly kind: 'pingRequest' | 'relayedAck' | 'nack' | 'refused'; readonly target: Peer };

/** The position of a kind is its code on the wire. */
const kinds = ['ping', 'ack', 'news', 'exchange', 'pingRequest', 'relayedAck', 'nack', 'refused'] as const;

const STATUS_MASK = 3;
const LEAVING = 4;
const FORMED = 8;

export interface Packet {
  readonly message: Message;
  /** The sender's word on itself. */
  readonly sender: Rumor;
  readonly rumors: readonly Rumor[];
}

/** The body of a datagram: the message, the sender's rumor, then other rumors up to the end. Fields have no tags. */
export class Codec {
  readonly #writer = new WireWriter();
  readonly #encoded = new WeakMap<Rumor, Uint8Array>();
  readonly #known: (id: MemberId) => MemberInfo | undefined;

  /** Most rumors are about a boot that is `known`, whose details need not be decoded again. */
  constructor(known: (id: MemberId) => MemberInfo | undefined) {
    this.#known = known;
  }

  /** The limit ensures that a packet has room for at least one rumor besides the sender's. */
  checkFits(self: MemberInfo): void {
    const { length } = this.#encodeDetails(self);
    if (length <= limits.memberDetailsBytes) return;
    throw new StartupError(
      `This node's name, zone, machine and addresses take ${length} bytes together, and the limit is ` +
        `${limits.memberDetailsBytes}. Shorten them.`,
    );
  }

  /** Packs as many of the rumors as fit, from the first on. */
  encode({ message, sender, rumors }: Packet): { body: Uint8Array; packed: number } {
    const writer = this.#writer;
    writer.varint(kinds.indexOf(message.kind));
    if ('target' in message) writePeer(writer, message.target);
    const parts = [writer.take(), this.#encodeRumor(sender)];
    let size = parts[0]!.length + parts[1]!.length;
    let packed = 0;
    for (const rumor of rumors) {
      const bytes = this.#encodeRumor(rumor);
      if (size + bytes.length > MAX_BODY_BYTES) break;
      parts.push(bytes);
      size += bytes.length;
      packed++;
    }
    return { body: Buffer.concat(parts, size), packed };
  }

  /** Returns undefined unless the whole body is well formed. */
  decode(body: Uint8Array): Packet | undefined {
    const reader = new WireReader(body);
    try {
      const message = readMessage(reader);
      const sender = this.#readRumor(reader);
      const rumors: Rumor[] = [];
      while (!reader.done) rumors.push(this.#readRumor(reader));
      return { message, sender, rumors };
    } catch (error) {
      if (error instanceof InvalidArgumentError) return undefined;
      throw error;
    }
  }

  #encodeRumor(rumor: Rumor): Uint8Array {
    const cached = this.#encoded.get(rumor);
    if (cached) return cached;
    const writer = this.#writer;
    const details = this.#encodeDetails(rumor.member);
    writePeer(writer, rumor.member);
    writer.bytes(details);
    writer.varint(rumor.incarnation);
    writer.varint(statuses.indexOf(rumor.status) | (rumor.leaving ? LEAVING : 0) | (rumor.formed ? FORMED : 0));
    writer.varint(rumor.accusers.length);
    for (const accuser of rumor.accusers) writer.string(accuser);
    // A copy, or the cache would pin the writer's whole chunk.
    const bytes = new Uint8Array(writer.take());
    this.#encoded.set(rumor, bytes);
    return bytes;
  }

  #encodeDetails({ name, zone, machine, clusterAddress, clientAddress, stoppedCleanly }: MemberInfo): Uint8Array {
    const writer = this.#writer;
    for (const text of [name, zone, machine]) writer.string(text);
    for (const { host, port } of [clusterAddress, clientAddress]) {
      writer.string(host);
      writer.varint(port);
    }
    writer.varint(stoppedCleanly ? 1 : 0);
    return writer.take();
  }

  #readRumor(reader: WireReader): Rumor {
    const peer = readPeer(reader);
    const details = reader.bytes();
    const known = this.#known(peer.id);
    const member = known?.boot === peer.boot ? known : readDetails(peer, details);
    const incarnation = readUpTo(reader, MAX_INCARNATION);
    const flags = readUpTo(reader, STATUS_MASK | LEAVING | FORMED);
    const accusers: MemberId[] = [];
    for (let count = readUpTo(reader, MAX_ACCUSERS); count > 0; count--) accusers.push(readId(reader));
    const status = statuses[flags & STATUS_MASK]!;
    return { member, incarnation, status, leaving: (flags & LEAVING) !== 0, formed: (flags & FORMED) !== 0, accusers };
  }
}

function writePeer(writer: WireWriter, { id, boot }: Peer): void {
  writer.string(id);
  writer.varint(boot);
}

function readMessage(reader: WireReader): Message {
  const kind = kinds[readUpTo(reader, kinds.length - 1)]!;
  if (kind === 'ping' || kind === 'ack' || kind === 'news' || kind === 'exchange') return { kind };
  return { kind, target: readPeer(reader) };
}

function readPeer(reader: WireReader): Peer {
  return { id: readId(reader), boot: readUpTo(reader, Number.MAX_SAFE_INTEGER) as BootId };
}

function readDetails(peer: Peer, details: Uint8Array): MemberInfo {
  const reader = new WireReader(details);
  const [name, zone, machine] = [reader.string(), reader.string(), reader.string()];
  const [clusterAddress, clientAddress] = [readAddress(reader), readAddress(reader)];
  // Text that is not UTF-8 grows when it is encoded again, and might then fit in no packet.
  const textBytes = Buffer.byteLength(name + zone + machine + clusterAddress.host + clientAddress.host);
  check(textBytes <= limits.memberDetailsBytes && clusterAddress.host !== '' && clusterAddress.port > 0);
  return {
    ...peer,
    name,
    clusterAddress,
    clientAddress,
    zone,
    machine,
    ...(readUpTo(reader, 1) === 1 && { stoppedCleanly: true }),
  };
}

function readAddress(reader: WireReader): Address {
  return { host: reader.string(), port: readUpTo(reader, 65_535) };
}

function readId(reader: WireReader): MemberId {
  const id = reader.string();
  check(isMemberId(id));
  return id;
}

function readUpTo(reader: WireReader, max: number): number {
  const value = reader.varint();
  check(value <= max);
  return value;
}

function check(wellFormed: boolean): asserts wellFormed {
  if (!wellFormed) throw new InvalidArgumentError('A field of a gossip packet is out of range.');
}
