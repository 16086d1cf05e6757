import { createHash } from 'node:crypto';
import type { Draft } from './draft.ts';
import type { Path } from './path.ts';

/** Some of a node's children by name, or word that they are spread over sixteen buckets by the next digit of their hash. */
export type Bucket = readonly string[] | 'split';

const BUCKET_NAMES = 64;
const DIGITS = [...'0123456789abcdef'];

/** The empty group in front keeps braces in a path from crowding a subtree into one segment. */
export function bucketKey(path: Path, digits = ''): string {
  return `{}${path.key}${digits}`;
}

/** All that says of one node that it exists, and what its children are. */
export interface Listing {
  /** By their digits. */
  readonly buckets: ReadonlyMap<string, Bucket>;
  readonly names: readonly string[];
}

/**
 * Which nodes there are. A node exists if its first bucket does, and then its parent lists it. Every change keeps that
 * true, so none has to look further up than the nearest node that exists.
 *
 * A node's buckets form a trie, so that adding a child reads a few and writes one, however many children there are.
 */
export class Structure {
  readonly #draft: Draft<Bucket>;

  constructor(draft: Draft<Bucket>) {
    this.#draft = draft;
  }

  async has(path: Path): Promise<boolean> {
    return path.parent === undefined || (await this.#draft.get(bucketKey(path))) !== undefined;
  }

  /** Resolves to false if it existed. */
  async create(path: Path): Promise<boolean> {
    if (await this.has(path)) return false;
    await this.create(path.parent!);
    const { digits, names } = await this.#bucketFor(path);
    this.#fill(path.parent!, digits, [...names, path.name]);
    this.#set(path, '', []);
    return true;
  }

  /** Takes the node out of its parent's list. Its subtree is for the caller to erase. */
  async unlink(path: Path): Promise<void> {
    if (path.parent === undefined) return;
    const { digits, names } = await this.#bucketFor(path);
    const others = names.filter((name) => name !== path.name);
    this.#set(path.parent, digits, others.length > 0 || digits === '' ? others : undefined);
  }

  async list(path: Path): Promise<Listing> {
    const buckets = new Map<string, Bucket>();
    const visit = async (digits: string): Promise<readonly string[]> => {
      const bucket = await this.#draft.get(bucketKey(path, digits));
      if (bucket !== undefined) buckets.set(digits, bucket);
      if (bucket !== 'split') return bucket ?? [];
      return (await Promise.all(DIGITS.map((digit) => visit(digits + digit)))).flat();
    };
    return { buckets, names: await visit('') };
  }

  write(path: Path, { buckets }: Listing): void {
    for (const [digits, bucket] of buckets) this.#set(path, digits, bucket);
  }

  erase(path: Path, { buckets }: Listing): void {
    for (const digits of buckets.keys()) this.#set(path, digits, undefined);
  }

  /** The bucket of its parent in which the node's name belongs. */
  async #bucketFor({ parent, name }: Path): Promise<{ digits: string; names: readonly string[] }> {
    for (let digits = ''; ; digits = hashOf(name).slice(0, digits.length + 1)) {
      const bucket = await this.#draft.get(bucketKey(parent!, digits));
      if (bucket !== 'split') return { digits, names: bucket ?? [] };
    }
  }

  #fill(path: Path, digits: string, names: readonly string[]): void {
    const fits = names.length <= BUCKET_NAMES;
    this.#set(path, digits, fits ? names : 'split');
    if (fits) return;
    const next = names.map((name) => hashOf(name)[digits.length]!);
    for (const digit of new Set(next)) {
      const share = names.filter((_, at) => next[at] === digit);
      this.#fill(path, digits + digit, share);
    }
  }

  #set(path: Path, digits: string, bucket: Bucket | undefined): void {
    this.#draft.set(bucketKey(path, digits), bucket, { skipListeners: true });
  }
}

export function hashOf(name: string): string {
  return createHash('sha256').update(name).digest('hex');
}
