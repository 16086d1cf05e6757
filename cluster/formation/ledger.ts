import type { MemberId } from '../member.ts';
import type { Disk } from '../runtime/runtime.ts';
import { decodeJson, encodeJson } from '../transport/json.ts';

const KEY = 'formation';

/** What binds a node. An attempt is named by the random id that its cluster would have. */
export type Commitment =
  | { readonly kind: 'pledge'; readonly attempt: string; readonly proposer: MemberId; readonly proposerName: string }
  | { readonly kind: 'decision'; readonly attempt: string; readonly founders: readonly MemberId[] };

/** The one commitment that a node may have. It binds at once, and may be told to others when it is flushed. */
export class Ledger {
  readonly #disk: Disk;
  #commitment: Commitment | undefined;
  #flushed: Commitment | undefined;

  constructor(disk: Disk) {
    const bytes = disk.get(KEY);
    this.#disk = disk;
    this.#commitment = bytes && decodeJson<Commitment>(bytes);
    this.#flushed = this.#commitment;
  }

  get commitment(): Commitment | undefined {
    return this.#commitment;
  }

  get isFlushed(): boolean {
    return this.#flushed === this.#commitment;
  }

  async record(commitment: Commitment | undefined): Promise<void> {
    this.#commitment = commitment;
    await this.#disk.write([[KEY, commitment && encodeJson(commitment)]]);
    this.#flushed = commitment;
  }
}
