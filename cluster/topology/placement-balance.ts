/** Something that members hold for segments and that should be shared evenly: copies, or the role of primary. */
export interface Holdings {
  /** Each segment's holders. Balancing replaces them in place. */
  readonly holders: readonly number[][];
  /** Who might take a segment from its holder: for nothing, or at the price of disturbing what is in place. */
  takers(segment: number, from: number, price: Price): readonly number[];
  allows(segment: number, from: number, to: number): boolean;
  /** The loads to aim for. The members that come first in `order` get the odd ones. */
  quotas(order: readonly number[]): number[];
}

export type Price = 'free' | 'paid';

interface Move {
  readonly segment: number;
  readonly from: number;
  readonly to: number;
}

/** The members that a search has reached, each with the move that led to it; none for those it began with. */
type Reached = Map<number, Move | undefined>;

/**
 * Evens out the loads as far as the rules allow, with free moves before paid ones. Moves nothing if they are even.
 * Segments are offered in the given order.
 */
export function balance(holdings: Holdings, members: number, segments: readonly number[]): void {
  const balancer = new Balancer(holdings, members, segments);
  for (const price of ['free', 'paid'] as const) {
    if (balancer.moveDirectly(price)) return;
    balancer.moveAlongChains(price);
  }
}

class Balancer {
  readonly #holdings: Holdings;
  readonly #segments: readonly number[];
  readonly #members: readonly number[];
  readonly #held: readonly number[][];

  constructor(holdings: Holdings, members: number, segments: readonly number[]) {
    this.#holdings = holdings;
    this.#segments = segments;
    this.#members = Array.from({ length: members }, (_, member) => member);
    this.#held = this.#members.map(() => []);
    for (const segment of segments) {
      for (const holder of holdings.holders[segment]!) this.#held[holder]!.push(segment);
    }
  }

  /**
   * Does nearly all the work in one pass: members above their quota give to those furthest below theirs.
   * Tells whether every quota is met.
   */
  moveDirectly(price: Price): boolean {
    const holdings = this.#holdings;
    const quotas = holdings.quotas(this.#members.toSorted((a, b) => this.#load(b) - this.#load(a)));
    const room = (member: number): number => quotas[member]! - this.#load(member);
    for (const segment of this.#segments) {
      // Backups go first, so that a primary seldom changes because its copy has moved.
      for (const from of holdings.holders[segment]!.toReversed()) {
        if (room(from) >= 0) continue;
        const takers = holdings.takers(segment, from, price);
        let best = -1;
        let bestRoom = 0;
        // Ties fall differently for each segment, or the same members would always end up together.
        for (let step = 0; step < takers.length; step++) {
          const to = takers[(segment + step) % takers.length]!;
          if (room(to) <= bestRoom || !holdings.allows(segment, from, to)) continue;
          best = to;
          bestRoom = room(to);
        }
        if (best >= 0) this.#move({ segment, from, to: best });
      }
    }
    return this.#members.every((member) => room(member) === 0);
  }

  /** Finishes the job with augmenting paths: a gives to b, and b gives another segment to c. */
  moveAlongChains(price: Price): void {
    let open = this.#members;
    while (open.length > 0) {
      const top = Math.max(...open.map((member) => this.#load(member)));
      const isLight = (member: number): boolean => this.#load(member) <= top - 2;
      if (!open.some(isLight)) return;
      const reached: Reached = new Map();
      for (const member of open) if (this.#load(member) === top) reached.set(member, undefined);
      const unreached = this.#members.map(() => false);
      for (const member of open) unreached[member] = !reached.has(member);
      const end = this.#search(reached, unreached, isLight, price);
      // If the heaviest can shed nothing, neither can anyone they reach.
      if (end === undefined) open = open.filter((member) => unreached[member]);
      else for (let move = reached.get(end); move; move = reached.get(move.from)) this.#move(move);
    }
  }

  /** Breadth first, and every free move before the next paid one, so the chain found has the fewest paid moves. */
  #search(
    reached: Reached,
    unreached: boolean[],
    isEnd: (member: number) => boolean,
    limit: Price,
  ): number | undefined {
    const queue = [...reached.keys()];
    const expanded = { free: 0, paid: 0 };
    let layerEnd = 0;
    for (;;) {
      if (expanded.paid === layerEnd && expanded.free === queue.length) {
        if (limit === 'free' || layerEnd === queue.length) return undefined;
        layerEnd = queue.length;
      }
      const price = expanded.paid < layerEnd ? 'paid' : 'free';
      const from = queue[expanded[price]++]!;
      for (const segment of this.#held[from]!) {
        for (const to of this.#holdings.takers(segment, from, price)) {
          if (!unreached[to] || !this.#holdings.allows(segment, from, to)) continue;
          const move = { segment, from, to };
          if (this.#hasShortcut(reached, move)) continue;
          reached.set(to, move);
          unreached[to] = false;
          if (isEnd(to)) return to;
          queue.push(to);
        }
      }
    }
  }

  /**
   * Two moves of one segment, each allowed alone, are sure to be allowed together only if the first giver could not
   * give straight to the last taker. If it could, the search finds that chain instead.
   */
  #hasShortcut(reached: Reached, { segment, from, to }: Move): boolean {
    for (let earlier = reached.get(from); earlier; earlier = reached.get(earlier.from)) {
      if (earlier.segment === segment && this.#holdings.allows(segment, earlier.from, to)) return true;
    }
    return false;
  }

  #move({ segment, from, to }: Move): void {
    const holders = this.#holdings.holders[segment]!;
    holders[holders.indexOf(from)] = to;
    const held = this.#held[from]!;
    held.splice(held.indexOf(segment), 1);
    this.#held[to]!.push(segment);
  }

  #load(member: number): number {
    return this.#held[member]!.length;
  }
}
