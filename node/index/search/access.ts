import type { Budget } from '../../query/budget.ts';
import { type Docs, everyDoc, intersect, NO_DOCS, subtract, union } from '../docs.ts';

/** What it costs to move one document through a list. */
export const DOC_NS = 4;

// Generators are methods of classes or functions of a module. One that is made for each query gets a prototype and a
// hidden class of its own from V8, which makes its callers slow and keeps the whole query alive in the old generation.

/** A way to find, in one run, the documents that may pass a filter. */
export interface Access {
  /** About how many it finds. */
  readonly estimate: number;
  /** Whether all that it finds do pass. */
  readonly exact: boolean;
  /** The indexes that it uses, in the order of use. */
  readonly steps: readonly Step[];
  /** Finds them all, or those among some. It knows nothing of which are alive. */
  find(among: Docs | undefined): Generator<void, Docs>;
}

export interface Step {
  readonly index: string;
  readonly estimate: number;
}

/** Finds every document of the run. */
export class Everything implements Access {
  readonly estimate: number;
  readonly exact: boolean;
  readonly steps = [];

  constructor(size: number, exact: boolean) {
    this.estimate = size;
    this.exact = exact;
  }

  // biome-ignore lint/correctness/useYield: it has nothing to wait for.
  *find(among: Docs | undefined): Generator<void, Docs> {
    return among ?? everyDoc(this.estimate);
  }
}

/** One index, whose whole answer is worked out when it is first needed. */
export class LookUp implements Access {
  readonly estimate: number;
  readonly exact: boolean;
  /** Whether it finds just as many as the estimate says. */
  readonly counted: boolean;
  readonly #index: string;
  readonly #all: () => Generator<void, Docs>;
  readonly #shortcut: ((among: Docs) => Generator<void, Docs>) | undefined;
  #docs: Docs | undefined;

  /** `shortcut` tests given documents, which is cheaper if they are fewer than the answer. */
  constructor(
    { index, estimate, counted = false }: Step & { readonly counted?: boolean },
    exact: boolean,
    all: () => Generator<void, Docs>,
    shortcut?: (among: Docs) => Generator<void, Docs>,
  ) {
    this.#index = index;
    this.estimate = estimate;
    this.exact = exact;
    this.counted = counted;
    this.#all = all;
    this.#shortcut = shortcut;
  }

  get steps(): Step[] {
    return [{ index: this.#index, estimate: this.estimate }];
  }

  *find(among: Docs | undefined): Generator<void, Docs> {
    if (among && this.#shortcut && !this.#docs && among.length < 2 * this.estimate) return yield* this.#shortcut(among);
    if (!among) return this.#docs ?? (yield* this.#all());
    this.#docs ??= yield* this.#all();
    return intersect(among, this.#docs);
  }
}

/** The most selective part leads, and the others only filter what it finds. */
export function allOf(given: readonly Access[], size: number, budget: Budget): Access {
  const exact = given.every((part) => part.exact);
  const parts = given.filter((part) => !(part instanceof Everything)).sort((a, b) => a.estimate - b.estimate);
  if (parts.length === 0) return new Everything(size, exact);
  if (parts.length === 1 && parts[0]!.exact === exact) return parts[0]!;
  return {
    // As if the parts had nothing to do with each other.
    estimate: Math.ceil(parts.reduce((left, { estimate }) => left * Math.min(1, estimate / size), size)),
    exact,
    steps: parts.flatMap(({ steps }) => steps),
    find: (among) => findInAll(parts, among, budget),
  };
}

function* findInAll(parts: readonly Access[], among: Docs | undefined, budget: Budget): Generator<void, Docs> {
  let docs = among;
  for (const part of parts) {
    if (docs?.length === 0) break;
    if (budget.due(DOC_NS * (docs?.length ?? part.estimate))) yield;
    docs = yield* part.find(docs);
  }
  return docs!;
}

export function anyOf(parts: readonly Access[], size: number, budget: Budget): Access {
  const broad = parts.filter((part) => part instanceof Everything);
  if (broad.length > 0) return broad.find(({ exact }) => exact) ?? broad[0]!;
  return {
    estimate: Math.min(
      size,
      parts.reduce((sum, { estimate }) => sum + estimate, 0),
    ),
    exact: parts.every(({ exact }) => exact),
    steps: parts.flatMap(({ steps }) => steps),
    find: (among) => findInAny(parts, among, size, budget),
  };
}

function* findInAny(
  parts: readonly Access[],
  among: Docs | undefined,
  size: number,
  budget: Budget,
): Generator<void, Docs> {
  let docs = NO_DOCS;
  for (const part of parts) {
    const more = yield* part.find(among);
    docs = docs.length === 0 ? more : union([docs, more], size);
    if (budget.due(DOC_NS * ((among?.length ?? part.estimate) + docs.length) + size / 16)) yield;
  }
  return docs;
}

/** The opposite of a guess says nothing. */
export function noneOf(part: Access, size: number): Access {
  if (!part.exact) return new Everything(size, false);
  const estimate = Math.max(1, size - part.estimate);
  return {
    estimate,
    exact: true,
    steps: part.steps.map(({ index }) => ({ index: `${index}, negated`, estimate })),
    find: (among) => findOthers(part, among, size),
  };
}

function* findOthers(part: Access, among: Docs | undefined, size: number): Generator<void, Docs> {
  return subtract(among ?? everyDoc(size), yield* part.find(among));
}

/** The same documents, for a filter that asks more of them. */
export function loosely(part: Access, size: number, budget: Budget): Access {
  return allOf([part, new Everything(size, false)], size, budget);
}
