import type { Budget } from '../../query/budget.ts';
import type { PreparedQuery } from '../../query/prepared-query.ts';
import type { Surveyor } from '../../query/surveyor.ts';
import { everyDoc } from '../docs.ts';
import { spansOfType } from '../layout.ts';
import { textIndexesFor } from './ranking.ts';
import type { Snapshot } from './snapshot.ts';

const LOOK_UP_NS = 1000;

/** Adds a snapshot's entries to the surveyor's statistics: from the text indexes, and by reading what those lack. */
export function* survey(
  { plan, binding }: PreparedQuery,
  snapshot: Snapshot,
  surveyor: Surveyor,
  budget: Budget,
): Generator<void, void> {
  const offer = budget.offering(surveyor);
  const fields = [...new Map(binding.scoring.map((search) => [search.term.signature, search])).values()];
  for (const view of snapshot.views) {
    const { run, index, size } = view;
    const texts = index && textIndexesFor(index, fields);
    if (texts?.every((text) => run.totalsOf(text))) {
      const statistics = fields.map(({ term }) => surveyor.statistics.get(term.signature)!);
      for (const [at, text] of texts.entries()) run.totalsOf(text)!.addTo(statistics[at]!, snapshot.scope);
      for (const [at, { frequencies }] of statistics.entries()) {
        for (const [word, before] of frequencies) {
          frequencies.set(word, before + (yield* snapshot.visible(view, texts[at]!.docsWith(word))).length);
          if (budget.due(LOOK_UP_NS)) yield;
        }
      }
      continue;
    }
    const docs = index ? index.types.docsIn(spansOfType(index.types, plan.entryType), size) : everyDoc(size);
    for (const doc of yield* snapshot.visible(view, docs)) {
      snapshot.visit(view, doc, offer);
      if (budget.due()) yield;
    }
  }
}
