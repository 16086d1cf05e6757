import { createHmac, createSecretKey, type KeyObject, timingSafeEqual } from 'node:crypto';
import { viewOf, WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';

/** Fits the usual MTU with room for a tunnel's headers, so that no datagram is fragmented. */
export const MAX_DATAGRAM_BYTES = 1400;

const MAGIC = 0x54;
const TAG_BYTES = 16;
const MAX_CLUSTER_ID_BYTES = 64;
const MAX_HEADER_BYTES = 4 + MAX_CLUSTER_ID_BYTES;

export const MAX_BODY_BYTES = MAX_DATAGRAM_BYTES - MAX_HEADER_BYTES - TAG_BYTES;

export interface Envelope {
  readonly version: number;
  readonly clusterId: string | undefined;
  readonly body: Uint8Array;
}

/**
 * Turns envelopes into authenticated datagrams and back: magic, version, cluster id, body, and a truncated HMAC-SHA256
 * of all that. This layout must outlive protocol versions, so that any two of them can tell why they disagree.
 */
export class Seal {
  readonly #key: KeyObject;
  readonly #writer = new WireWriter();

  constructor(secret: string) {
    // A key of gossip's own: no tag made here is valid in another protocol that uses the secret.
    this.#key = createSecretKey(createHmac('sha256', 'tessera gossip').update(secret).digest());
  }

  close(envelope: Envelope): Uint8Array {
    const datagram = this.unsigned(envelope);
    datagram.set(this.#tagOf(datagram), datagram.length - TAG_BYTES);
    return datagram;
  }

  /** A datagram with a blank tag, which no member accepts and from which nothing can be learned about the secret. */
  unsigned({ version, clusterId, body }: Envelope): Uint8Array {
    const writer = this.#writer;
    writer.varint(MAGIC);
    writer.varint(version);
    writer.string(clusterId ?? '');
    writer.raw(body);
    writer.raw(new Uint8Array(TAG_BYTES));
    return writer.take();
  }

  /** Returns undefined for what is not a gossip datagram at all. */
  open(datagram: Uint8Array): (Envelope & { readonly authentic: boolean }) | undefined {
    const end = datagram.length - TAG_BYTES;
    if (end <= 0 || datagram.length > MAX_DATAGRAM_BYTES || datagram[0] !== MAGIC) return undefined;
    const reader = new WireReader(viewOf(datagram, 0, end));
    reader.position = 1;
    let version: number;
    let clusterId: string;
    try {
      version = reader.varint();
      clusterId = reader.string();
    } catch {
      return undefined;
    }
    if (Buffer.byteLength(clusterId) > MAX_CLUSTER_ID_BYTES) return undefined;
    const authentic = timingSafeEqual(this.#tagOf(datagram), viewOf(datagram, end, datagram.length));
    return { version, clusterId: clusterId || undefined, body: viewOf(datagram, reader.position, end), authentic };
  }

  #tagOf(datagram: Uint8Array): Uint8Array {
    const signed = viewOf(datagram, 0, datagram.length - TAG_BYTES);
    return viewOf(createHmac('sha256', this.#key).update(signed).digest(), 0, TAG_BYTES);
  }
}
