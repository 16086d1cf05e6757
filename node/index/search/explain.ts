import type { PreparedQuery } from '../../query/prepared-query.ts';
import type { Graphs } from '../vector/graphs.ts';
import type { Route } from './index-search.ts';
import { neighboursFor } from './nearest.ts';

/** What a member does, and to about how many entries. */
export type Step = readonly [what: string, entries: number | null];

/** The steps of all the runs, with those that are alike added up. */
export function explainRoutes(query: PreparedQuery, routes: readonly Route[], graphs: Graphs): Step[] {
  const { nearest } = query.binding;
  const graph = nearest && graphs.of(nearest.field);
  const neighbours = graph && neighboursFor(query.k, graph, routes);
  const steps = new Map<string, number>();
  if (neighbours) steps.set(`Ask the graph of ${nearest.field.name} for neighbours until enough pass`, neighbours);
  for (const route of routes) {
    if (neighbours && route.view.run.graphs.has(graph)) continue;
    for (const [what, entries] of stepsOf(route, query)) steps.set(what, (steps.get(what) ?? 0) + entries!);
  }
  return [...steps];
}

function stepsOf({ view, access, ranking, columns }: Route, { page }: PreparedQuery): Step[] {
  const { live } = view.run;
  if (!view.index) return [['Scan the entries that are not indexed yet', live]];
  const alive = (docs: number): number => Math.round((docs * live) / view.size);
  const matches = alive(access.estimate);
  const lookUps = access.steps.map(
    ({ index, estimate }, at): Step => [`${at === 0 ? 'Look up' : 'Then use'} ${index}`, alive(estimate)],
  );
  if (access.exact && ranking) {
    return [...lookUps, [`Read the first by ${ranking.by}`, Math.min(matches, page.offset + page.maxResults)]];
  }
  if (columns) return [...lookUps, ['Aggregate from the index', matches]];
  if (lookUps.length === 0) return [['Scan every entry', live]];
  return [...lookUps, [access.exact ? 'Read the matches' : 'Read and filter what is left', matches]];
}
