import type { Clock } from '../../proto/clock.ts';
import { hasRoom, isCongested } from './frames.ts';

/** A node's messages to itself on one lane. They wait a turn, so that a sender is never re-entered. */
export class Loopback {
  readonly #clock: Clock;
  readonly #deliver: (channelId: number, payload: Uint8Array) => void;
  #channelIds: number[] = [];
  #payloads: Uint8Array[] = [];
  #bytes = 0;

  constructor(clock: Clock, deliver: (channelId: number, payload: Uint8Array) => void) {
    this.#clock = clock;
    this.#deliver = deliver;
  }

  get congested(): boolean {
    return isCongested(this.#bytes);
  }

  send(channelId: number, payload: Uint8Array): boolean {
    if (!hasRoom(this.#bytes, payload)) return false;
    this.#bytes += payload.length;
    this.#channelIds.push(channelId);
    if (this.#payloads.push(payload) === 1) this.#clock.nextTurn(this.#flush);
    return true;
  }

  readonly #flush = (): void => {
    const channelIds = this.#channelIds;
    const payloads = this.#payloads;
    this.#channelIds = [];
    this.#payloads = [];
    this.#bytes = 0;
    for (let i = 0; i < payloads.length; i++) this.#deliver(channelIds[i]!, payloads[i]!);
  };
}
