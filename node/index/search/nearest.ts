import type { Budget } from '../../query/budget.ts';
import type { BoundNearest } from '../../query/plan/bound.ts';
import { Verdict } from '../../query/results/verdict.ts';
import type { Slot } from '../../storage/slabs.ts';
import type { VectorGraph } from '../vector/graph.ts';
import type { Graphs } from '../vector/graphs.ts';
import type { IndexSearch, Route } from './index-search.ts';

/** Up to this many candidates, measuring each is about as quick as asking the graph, and exact. */
const FEW_CANDIDATES = 2000;
/** A look-up in the graph cannot be cut into slices. */
const MOST_NEIGHBOURS = 1024;

/** How many neighbours to ask the graph for at first, or undefined if the candidates are better measured one by one. */
export function neighboursFor(k: number, graph: VectorGraph, routes: readonly Route[]): number | undefined {
  const candidates = routes.reduce(
    (sum, { view, access }) => sum + (view.run.graphs.has(graph) ? access.estimate : 0),
    0,
  );
  const count = Math.ceil(2 * k * Math.max(1, graph.size / candidates));
  return candidates > FEW_CANDIDATES && count <= Math.min(MOST_NEIGHBOURS, candidates / 8) ? count : undefined;
}

/**
 * Shows the search the graph's nearest entries, and returns the routes that it still has to follow. The graph knows no
 * filters, so it is asked for more and more until k pass. If they never do, every candidate is measured.
 */
export function* searchGraph(
  search: IndexSearch,
  routes: readonly Route[],
  graphs: Graphs,
  { field, vector }: BoundNearest,
  k: number,
  budget: Budget,
): Generator<void, readonly Route[]> {
  const graph = graphs.of(field);
  if (!graph || k === 0) return routes;
  const uncovered = routes.filter(({ view }) => !view.run.graphs.has(graph));
  let passed = 0;
  for (let count = neighboursFor(k, graph, routes) ?? Infinity; count <= MOST_NEIGHBOURS; count *= 4) {
    // A reindex closes the graph.
    if (graphs.of(field) !== graph) break;
    for (const slot of graph.nearest(vector, count)) {
      if (search.offerSlot(slot as Slot) !== Verdict.missed) passed++;
      if (budget.due()) yield;
    }
    if (passed >= k) return uncovered;
    yield;
  }
  return routes;
}
