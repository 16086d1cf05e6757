import { NO_BYTES } from '../../../proto/calls/operation.ts';
import type { QueryAnswer } from '../../../proto/query.ts';
import { marshal } from '../../../proto/values/marshal.ts';
import type { Step } from '../../index/search/explain.ts';
import type { PreparedQuery } from '../prepared-query.ts';

const COLUMNS = ['member', 'step', 'entries'];

/** The answer to EXPLAIN: each member's steps, by its name, and then the coordinator's. */
export function explanationOf(
  query: PreparedQuery,
  members: readonly (readonly [name: string, steps: readonly Step[]])[],
  coordinator: string,
): QueryAnswer {
  const survey: Step[] = query.isScored ? [['Gather text statistics from the members', null]] : [];
  const parts = [[coordinator, survey] as const, ...members, [coordinator, lastSteps(query)] as const];
  const rows = parts
    .flatMap(([member, steps]) => steps.map((step) => [member, ...step]))
    .map((cells) => ({
      key: NO_BYTES,
      cells: cells.map((it) => (it === null ? NO_BYTES : marshal(it, query.schemas))),
    }));
  return { columns: COLUMNS, rows, hitCount: rows.length, hitCountExact: true, truncated: false };
}

function lastSteps({ plan, page, k }: PreparedQuery): Step[] {
  const { action, nearest, grouping, order } = plan;
  const steps: Step[] = nearest ? [[`Keep the nearest by ${nearest.field.name}`, k]] : [];
  if (action === 'delete') return [...steps, ['Remove each match, unless it has been written since', null]];
  const keys = grouping?.keys.map(({ name }) => name).join(', ');
  if (grouping) steps.push([keys ? `Merge the groups by ${keys}` : 'Merge the aggregates', null]);
  const terms = order.map(({ term, descending }) => (descending ? `${term.name} DESC` : term.name));
  if (grouping && !keys) return steps;
  return [
    ...steps,
    [`Keep the first by ${[...terms, ...(grouping ? [] : ['key'])].join(', ')}`, page.offset + page.maxResults],
  ];
}
