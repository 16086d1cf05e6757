import { InvalidArgumentError, LimitExceededError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { shown } from '../../proto/values/value-errors.ts';
import type { TreePath } from './tree-api.ts';

const UNESCAPED: Readonly<Record<string, string>> = { '%25': '%', '%2F': '/', '%00': '' };

/** A checked path. */
export class Path {
  static readonly ROOT = new Path(undefined, '', '/');

  readonly parent: Path | undefined;
  readonly name: string;
  /** `/a/b/`. With the last slash, it is a prefix of the keys of this subtree and of no others. */
  readonly key: string;
  readonly #depth: number;

  private constructor(parent: Path | undefined, name: string, key: string) {
    this.parent = parent;
    this.name = name;
    this.key = key;
    this.#depth = parent ? parent.#depth + 1 : 0;
  }

  static of(given: TreePath): Path {
    let path = Path.ROOT;
    for (const name of Array.isArray(given) ? given : namesIn(given)) {
      if (typeof name !== 'string' || /\p{Cs}/u.test(name)) {
        throw new InvalidArgumentError(`A name in a path must be well-formed text, not ${shown(name)}.`);
      }
      path = path.child(name);
    }
    return path;
  }

  child(name: string): Path {
    // A percent sign is left alone where it can be, so that a region's prefix is mostly the path as one would write it.
    const key = `${this.key}${name.replace(/%(?=25|2F|00)/g, '%25').replaceAll('/', '%2F') || '%00'}/`;
    if (this.#depth >= limits.treeDepth || Buffer.byteLength(key) - 1 > limits.treePathBytes) {
      throw new LimitExceededError(`A path has at most ${limits.treeDepth} names and ${limits.treePathBytes} bytes.`);
    }
    return new Path(this, name, key);
  }

  toString(): string {
    return this.key.slice(0, -1) || '/';
  }
}

function namesIn(text: unknown): string[] {
  if (typeof text !== 'string' || !text.startsWith('/') || text.includes('//')) {
    throw new InvalidArgumentError(`A path is like '/a/b' or ['a', 'b'], not ${shown(text)}.`);
  }
  // One name too many is enough for a refusal.
  const names = text.split('/', limits.treeDepth + 2).filter((name) => name !== '');
  return names.map((name) => name.replace(/%(25|2F|00)/g, (escaped) => UNESCAPED[escaped]!));
}
