import { randomUUID } from 'node:crypto';
import { InvalidArgumentError, LimitExceededError } from '../../proto/errors.ts';
import { checkChoice } from '../../proto/options.ts';
import { isPlainObject } from '../../proto/values/objects.ts';
import { shown } from '../../proto/values/value-errors.ts';
import type { Cache } from '../cache-api.ts';
import type { CacheSubscription } from '../events/listener-api.ts';
import type { Transactions } from '../transactions/transaction-api.ts';
import { Draft } from './draft.ts';
import { Path } from './path.ts';
import { type Bucket, bucketKey, hashOf, Structure } from './structure.ts';
import type { MovedEvent, Tree, TreePath } from './tree-api.ts';
import { Turns } from './turns.ts';

/** What a tree has to know of its grid beyond the public API. */
export interface Surroundings {
  /** The one, if any, that a call is being made in. */
  transaction(): object | undefined;
  /** Undoes a marshaller, since an instance's properties need not be the fields that are stored. */
  asMessage(value: object): object;
}

/** What one call reads and writes through. */
interface Change {
  readonly data: Draft<object>;
  readonly buckets: Draft<Bucket>;
  readonly structure: Structure;
}

/**
 * A move leaves a note, whose creation is the event: it commits with the move, and is heard once. The notes are one key
 * group, so that they come in order. Listeners do not read the entry, which may therefore go soon.
 */
const MOVE_NOTES = '{moved}';
const NOTE_LIFESPAN = '1m';

/** By transaction, for all handles on a tree. Locks keep transactions apart, but not the calls within one. */
const joinedCalls = new Turns<object>();

export class CacheTree<Data extends object> implements Tree<Data> {
  readonly #grid: Transactions;
  readonly #data: Cache<string, object>;
  readonly #buckets: Cache<string, Bucket>;
  readonly #surroundings: Surroundings;
  readonly #loneCalls = new Turns<string>();

  constructor(grid: Transactions, data: Cache<string, object>, buckets: Cache<string, Bucket>, around: Surroundings) {
    this.#grid = grid;
    this.#data = data;
    this.#buckets = buckets;
    this.#surroundings = around;
  }

  async has(given: TreePath): Promise<boolean> {
    const path = Path.of(given);
    return (await this.#buckets.containsKey(bucketKey(path))) || path === Path.ROOT;
  }

  async create(given: TreePath): Promise<boolean> {
    const path = Path.of(given);
    return this.#atomically(path, ({ structure }) => structure.create(path));
  }

  async children(given: TreePath): Promise<string[] | undefined> {
    const path = Path.of(given);
    let names = await this.#buckets.get(bucketKey(path));
    if (names === 'split') {
      names = await this.#atomically(path, async ({ structure }) =>
        (await structure.has(path)) ? (await structure.list(path)).names : undefined,
      );
    }
    return names || path === Path.ROOT ? [...(names ?? [])].sort() : undefined;
  }

  async remove(given: TreePath): Promise<boolean> {
    const path = Path.of(given);
    return this.#atomically(path, async (change) => {
      if (!(await change.structure.has(path))) return false;
      await change.structure.unlink(path);
      await relocate(change, path, undefined);
      return true;
    }).catch(explainingLimits(`Cannot remove '${path}' with all that is below it.`));
  }

  async move(source: TreePath, target: TreePath): Promise<void> {
    const [from, to] = [Path.of(source), Path.of(target)];
    const cannot = `Cannot move '${from}' to '${to}'`;
    if (to.key.startsWith(from.key)) throw new InvalidArgumentError(`${cannot}, which is in its own subtree.`);
    return this.#atomically(from, async (change) => {
      const { structure, buckets } = change;
      if (!(await structure.has(from))) throw new InvalidArgumentError(`${cannot}: there is no such node.`);
      await structure.unlink(from);
      if (!(await structure.create(to))) {
        throw new InvalidArgumentError(`${cannot}, which exists. Give the node's whole new path, or remove that one.`);
      }
      await relocate(change, from, to);
      buckets.set(MOVE_NOTES + randomUUID(), [`${from}`, `${to}`], { lifespan: NOTE_LIFESPAN });
    }).catch(explainingLimits(`${cannot} with all that is below it.`));
  }

  async get<Name extends keyof Data & string>(path: TreePath, name: Name): Promise<Data[Name] | undefined> {
    checkName(name);
    return attributesOf(await this.getData(path)).get(name) as Data[Name] | undefined;
  }

  async put<Name extends keyof Data & string>(
    path: TreePath,
    name: Name,
    value: Data[Name],
  ): Promise<Data[Name] | undefined> {
    if (value === undefined) {
      throw new InvalidArgumentError(
        "put takes a path, an attribute's name and its value. See setData and removeAttribute.",
      );
    }
    return this.#exchange(path, name, value);
  }

  removeAttribute<Name extends keyof Data & string>(path: TreePath, name: Name): Promise<Data[Name] | undefined> {
    return this.#exchange<Data[Name]>(path, name, undefined);
  }

  async getData(path: TreePath): Promise<Partial<Data> | undefined> {
    return this.#dataIn(await this.#data.get(Path.of(path).key));
  }

  async setData(given: TreePath, data: Partial<Data>): Promise<void> {
    const path = Path.of(given);
    if (!isPlainObject(data)) throw new InvalidArgumentError(`A node's data is a plain object, not ${shown(data)}.`);
    const attributes = attributesOf(data);
    return this.#atomically(path, (change) => store(change, path, attributes));
  }

  async on(event: 'moved', listener: (event: MovedEvent) => unknown): Promise<CacheSubscription> {
    const type = checkChoice(event, 'tree event', ['moved']);
    if (typeof listener !== 'function') throw new InvalidArgumentError('A listener must be a function.');
    return this.#buckets.on('created', ({ value }) => listener({ type, from: value![0]!, to: value![1]! }), {
      filter: { keyPrefix: MOVE_NOTES },
      committedOnly: true,
    });
  }

  async #exchange<Value>(given: TreePath, name: string, value: Value | undefined): Promise<Value | undefined> {
    const path = Path.of(given);
    checkName(name);
    return this.#atomically(path, async (change) => {
      const attributes = attributesOf(this.#dataIn(await change.data.get(path.key)));
      const previous = attributes.get(name) as Value | undefined;
      if (value !== undefined) attributes.set(name, value);
      else if (!attributes.delete(name)) return undefined;
      await store(change, path, attributes);
      return previous;
    });
  }

  #dataIn(stored: object | undefined): object | undefined {
    return stored && this.#surroundings.asMessage(stored);
  }

  async #atomically<T>(path: Path, work: (change: Change) => Promise<T>): Promise<T> {
    const outer = this.#surroundings.transaction();
    const apply = (): Promise<T> => this.#apply(work);
    // Joining makes even a read-committed transaction check what is read from here on.
    if (outer) return joinedCalls.take(outer, () => this.#grid.transaction(apply));
    // Siblings that are added side by side all want one bucket. Optimistic, they would use up their attempts, and in a
    // long queue for its lock they would time out. So at most sixteen ask for it, and the others wait here.
    const lane = `${path.parent?.key}${hashOf(path.name)[0]}`;
    return this.#loneCalls.take(lane, () => this.#grid.transaction(apply, { locking: 'pessimistic' }));
  }

  async #apply<T>(work: (change: Change) => Promise<T>): Promise<T> {
    const [data, buckets] = [new Draft(this.#data), new Draft(this.#buckets)];
    const result = await work({ data, buckets, structure: new Structure(buckets) });
    // The transaction is rolled back for a failure only if it has taken a write by then, so none may still be under way.
    await allEnded([...data.flush(), ...buckets.flush()]);
    return result;
  }
}

/** A node that has data exists, so most writes touch one key and commit in one round. */
async function store({ data, structure }: Change, path: Path, attributes: Map<string, unknown>): Promise<void> {
  if ((await data.get(path.key)) === undefined) await structure.create(path);
  data.set(path.key, attributes.size > 0 ? Object.fromEntries(attributes) : undefined);
}

/** Erases a subtree, and writes it again at `to` if that is given. */
async function relocate(change: Change, from: Path, to: Path | undefined): Promise<void> {
  const { data, structure } = change;
  // Data before structure, as `store` locks them.
  const attributes = await data.get(from.key);
  const listing = await structure.list(from);
  structure.erase(from, listing);
  if (attributes !== undefined) data.set(from.key, undefined);
  if (to) structure.write(to, listing);
  if (to && attributes !== undefined) data.set(to.key, attributes);
  // A transaction may go on after a refusal, but could not commit with reads still under way.
  await allEnded(listing.names.map(async (name) => relocate(change, from.child(name), to?.child(name))));
}

/** Rejects with the first failure, but only when all have ended. */
async function allEnded(calls: readonly Promise<unknown>[]): Promise<void> {
  for (const call of await Promise.allSettled(calls)) if (call.status === 'rejected') throw call.reason;
}

/** A Map, in which `__proto__` and `constructor` are names like any other. */
function attributesOf(data: object = {}): Map<string, unknown> {
  return new Map(Object.entries(data).filter(([, value]) => value !== undefined));
}

function checkName(name: unknown): void {
  if (typeof name !== 'string') throw new InvalidArgumentError(`An attribute's name is text, not ${shown(name)}.`);
}

function explainingLimits(context: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof LimitExceededError
      ? new LimitExceededError(`${context} ${error.message}`, { cause: error })
      : error;
  };
}
