import type { CacheSubscription } from '../events/listener-api.ts';

/**
 * `'/a/b'` or `['a', 'b']`; the root is `'/'` or `[]`. The array takes any text as a name. In the string, `%2F` stands for
 * a slash in a name, `%25` for a percent sign, and `%00` for an empty name.
 */
export type TreePath = string | readonly string[];

/** A node has moved, with all that was below it. */
export interface MovedEvent {
  readonly type: 'moved';
  readonly from: string;
  readonly to: string;
}

/**
 * Nodes with attributes and children. Each call is atomic, and takes part in the transaction or batch that it is made in.
 * A node's attributes are one entry of the cache, under the key `/a/b/`. Eviction and expiry take those, and leave the node.
 */
export interface Tree<Data extends object = Record<string, unknown>> {
  /** Whether the node exists. The root always does. */
  has(path: TreePath): Promise<boolean>;
  /** Creates the node and the parents that it lacks. Resolves to false if it existed. */
  create(path: TreePath): Promise<boolean>;
  /** The names of the node's children, sorted, or undefined if there is no such node. */
  children(path: TreePath): Promise<string[] | undefined>;
  /** Removes the node and all below it, and resolves to whether it existed. The root is only emptied. */
  remove(path: TreePath): Promise<boolean>;
  /** Gives the node the path `to`, which must be free and not below it. Parents that it lacks there are created. */
  move(from: TreePath, to: TreePath): Promise<void>;

  get<Name extends keyof Data & string>(path: TreePath, name: Name): Promise<Data[Name] | undefined>;
  /** Sets one attribute, and creates the node if need be. Resolves to the value that it replaced. */
  put<Name extends keyof Data & string>(path: TreePath, name: Name, value: Data[Name]): Promise<Data[Name] | undefined>;
  /** Resolves to the value that was removed. */
  removeAttribute<Name extends keyof Data & string>(path: TreePath, name: Name): Promise<Data[Name] | undefined>;
  /** All of the node's attributes, or undefined if it has none or does not exist. */
  getData(path: TreePath): Promise<Partial<Data> | undefined>;
  /** Replaces all of the node's attributes, and creates it if need be. */
  setData(path: TreePath, data: Partial<Data>): Promise<void>;

  /** Hears once of each move, by any client, after its commit. Resolves once no later move can be missed. */
  on(event: 'moved', listener: (event: MovedEvent) => unknown): Promise<CacheSubscription>;
}
