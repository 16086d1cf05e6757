import { LRUCache } from 'lru-cache';
import { keyName } from '../../proto/key-name.ts';
import { limits } from '../../proto/limits.ts';
import { type ByteEvent, type Notice, type Preview, sizeOf } from '../../proto/listening.ts';
import type { Outcome } from '../../proto/transactions/transaction.ts';
import type { EventDecoder } from './event-decoder.ts';
import type { CacheEventType } from './listener-api.ts';
import type { Teller } from './tellers.ts';

/** About what it costs to remember a key, beyond its name. */
const MARK_OVERHEAD_BYTES = 128;

/** One transaction, as all of its followers know it. */
export interface Story {
  readonly id: string;
  outcome: Outcome | undefined;
}

/** How a listener gets the writes of a transaction that has not committed. */
export interface EarlyView {
  readonly preview: Preview;
  readonly decoder: EventDecoder;
}

/** One listener's part in the transactions of its own grid. A promise that it returns is for the caller to wait for. */
export class Follower {
  /** Unset for a listener that hears only committed changes. */
  view: EarlyView | undefined;
  readonly #cache: string;
  readonly #types: readonly CacheEventType[];
  readonly #teller: Teller;
  /**
   * The writes that it has been told of, and whose committed events have yet to come. Some never do, such as that of a
   * key that was added and removed again, so the oldest give way.
   */
  readonly #told = new LRUCache<string, Story>({
    maxSize: limits.toldWritesBytes,
    sizeCalculation: (_, mark) => mark.length + MARK_OVERHEAD_BYTES,
  });
  /** Those of each open transaction. */
  readonly #marks = new WeakMap<Story, Set<string>>();

  constructor(cache: string, types: readonly CacheEventType[], teller: Teller) {
    this.#cache = cache;
    this.#types = types;
    this.#teller = teller;
  }

  get hearsPuts(): boolean {
    return this.view !== undefined && (this.#types.includes('created') || this.#types.includes('modified'));
  }

  /** Whether it can take on another transaction. */
  admits(): boolean {
    return this.#teller.hasRoom();
  }

  registered({ id }: Story): Promise<void> | undefined {
    if (!this.#types.includes('transactionRegistered')) return undefined;
    return this.#teller.tell({ type: 'transactionRegistered', cache: this.#cache, transaction: id }, 0);
  }

  wrote(story: Story, write: ByteEvent): Promise<void> | undefined {
    const selected = this.view?.preview(write);
    const event = selected && this.view!.decoder.decodeNow(selected);
    if (event === undefined) return undefined;
    const mark = markOf(story.id, write.key);
    if (event.type === 'gap' || !this.#teller.hasRoom()) {
      // The committed event makes up for it.
      this.#told.delete(mark);
      return undefined;
    }
    this.#told.set(mark, story);
    this.#marks.set(story, (this.#marks.get(story) ?? new Set<string>()).add(mark));
    return this.#teller.tell(event, sizeOf(write));
  }

  completed(story: Story): Promise<void> | undefined {
    const outcome = story.outcome!;
    const successful = outcome === 'committed';
    if (!successful) for (const mark of this.#marks.get(story) ?? []) this.#told.delete(mark);
    this.#marks.delete(story);
    if (!this.#types.includes('transactionCompleted')) return undefined;
    const event = { type: 'transactionCompleted', cache: this.#cache, transaction: story.id } as const;
    return this.#teller.tell({ ...event, successful, outcome }, 0);
  }

  /**
   * Whether the notice is the commit of a write that the listener has had. That settles the outcome for all followers,
   * even if the caller never learns it: the event that is held back here could not be given later.
   */
  isEcho(notice: Notice): boolean {
    if (notice.type === 'gap' || notice.transaction === undefined) return false;
    const mark = markOf(notice.transaction, notice.key);
    const story = this.#told.peek(mark);
    if (story === undefined) return false;
    this.#told.delete(mark);
    story.outcome ??= 'committed';
    return story.outcome === 'committed';
  }
}

function markOf(id: string, key: Uint8Array): string {
  return id + keyName(key);
}
