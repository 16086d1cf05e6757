import { cacheOf, isDelete, type Side } from './sides.ts';
import type { Case, Layout, Message, Subject } from './subject.ts';

const RELATIVE_TOLERANCE = 1e-6;

/** What is compared. The wording of a refusal is not. */
export type Outcome = { readonly refusal: string } | { readonly rows: readonly unknown[]; readonly hitCount: number };

/** The rows of a `DELETE` are the entries that it leaves. The cache is then filled again. */
export async function outcomeOf(side: Side, subject: Subject, layout: Layout, query: Case): Promise<Outcome> {
  const cache = cacheOf(subject, layout);
  const answer = await side.ask(cache, query);
  if ('refusal' in answer) return answer;
  if (!isDelete(query)) return { rows: rowsOf(answer.hits, query), hitCount: answer.hitCount };
  const left = await outcomeOf(side, subject, layout, { text: `FROM ${subject.values[0]._type}` });
  await side.fill(subject, layout);
  return { ...left, hitCount: answer.hitCount };
}

export function agree(ours: Outcome, theirs: Outcome, { uncounted, tolerance }: Case): boolean {
  if ('refusal' in ours || 'refusal' in theirs) return 'refusal' in ours && 'refusal' in theirs;
  return (uncounted || ours.hitCount === theirs.hitCount) && near(ours.rows, theirs.rows, tolerance);
}

function rowsOf(hits: readonly unknown[], { text }: Case): unknown[] {
  const brief = (hit: unknown): unknown => {
    if (Array.isArray(hit)) return hit.map(brief);
    if (typeof hit === 'bigint') return `${hit}`;
    return hit instanceof Object && 'id' in hit ? (hit as Message).id : hit;
  };
  const rows = hits.map(brief);
  const collator = new Intl.Collator('en', { numeric: true });
  return text.includes('ORDER BY') ? rows : rows.sort((a, b) => collator.compare(`${a}`, `${b}`));
}

function near(a: unknown, b: unknown, tolerance: number | undefined): boolean {
  if (Array.isArray(a) && Array.isArray(b)) {
    return a.length === b.length && a.every((item, index) => near(item, b[index], tolerance));
  }
  if (typeof a !== 'number' || typeof b !== 'number' || (Number.isInteger(a) && Number.isInteger(b))) return a === b;
  return Math.abs(a - b) <= (tolerance ?? RELATIVE_TOLERANCE * Math.abs(b));
}
