import type { Budget } from '../../query/budget.ts';
import type { Collector } from '../../query/collector.ts';
import type { PreparedQuery } from '../../query/prepared-query.ts';
import { dearer, type Method } from '../../query/query-meter.ts';
import { Verdict } from '../../query/results/verdict.ts';
import type { TextStatistics } from '../../query/text/statistics.ts';
import type { RecordVisitor, Slot } from '../../storage/slabs.ts';
import { type Docs, everyDoc, subtract } from '../docs.ts';
import { type Access, DOC_NS, Everything, LookUp } from './access.ts';
import { AccessPlanner } from './access-planner.ts';
import { ColumnGroups } from './column-groups.ts';
import { keyBatches, lowest, type Ranking, type Ranks, rankingOf } from './ranking.ts';
import type { Snapshot, View } from './snapshot.ts';

/** Up to this many rows, it pays to find the best ranks before reading any entry. */
const FEW_ROWS = 2048;

/** How one run is searched. */
export interface Route {
  readonly view: View;
  readonly access: Access;
  /** Set if the search may stop short of the entries that cannot make the page. */
  readonly ranking: Ranking | undefined;
  /** Set if the matches can be grouped without being read. */
  readonly columns: ColumnGroups | undefined;
}

/**
 * Shows a collector the entries of a snapshot that may be rows of a query. The index only spares it work: any entry that
 * is not indexed, or has changed since, is judged from its bytes as in a scan.
 */
export class IndexSearch {
  method: Method = 'indexed';
  /** The entries that it has read because they are not indexed yet. */
  unindexed = 0;
  readonly #query: PreparedQuery;
  readonly #statistics: TextStatistics | undefined;
  readonly #snapshot: Snapshot;
  readonly #collector: Collector;
  readonly #budget: Budget;
  readonly #planner: AccessPlanner;
  readonly #offer: RecordVisitor<Verdict>;
  readonly #accept: RecordVisitor<Verdict>;
  /** The slots that `offerSlot` has dealt with. */
  readonly #offered = new Set<Slot>();
  #score: number | undefined;
  /** In the run at hand: the matches that have been read, and the best rank known to be beaten. */
  #read = 0;
  #beaten = Infinity;

  constructor(
    query: PreparedQuery,
    statistics: TextStatistics | undefined,
    snapshot: Snapshot,
    collector: Collector,
    budget: Budget,
  ) {
    this.#query = query;
    this.#statistics = statistics;
    this.#snapshot = snapshot;
    this.#collector = collector;
    this.#budget = budget;
    this.#planner = new AccessPlanner(budget);
    this.#offer = budget.offering(collector);
    // Only the collector can tell whether an entry has a vector.
    this.#accept = query.plan.nearest
      ? this.#offer
      : budget.metered((page, keyStart, valueStart, valueEnd, version) =>
          collector.accept(page, keyStart, valueStart, valueEnd, version, this.#score),
        );
  }

  *routes(): Generator<void, Route[]> {
    const { plan, binding, page } = this.#query;
    const { groups } = this.#collector;
    const routes: Route[] = [];
    for (const view of this.#snapshot.views) {
      const { index, size } = view;
      const access = index ? yield* this.#planner.plan(plan.entryType, binding.where, index, size) : undefined;
      const mayStop = index && (access!.exact || page.countTo < Infinity);
      const ranking = mayStop ? rankingOf(this.#query, this.#statistics, index, size) : undefined;
      const columns = groups && access?.exact ? ColumnGroups.of(groups, index!) : undefined;
      routes.push({ view, access: access ?? new Everything(size, false), ranking, columns });
    }
    return routes;
  }

  /** Shows the collector an entry that was found by other means. `follow` then passes over it. */
  offerSlot(slot: Slot): Verdict {
    if (this.#offered.has(slot)) return Verdict.missed;
    const verdict = this.#snapshot.visitSlot(slot, this.#offer);
    if (verdict !== undefined) this.#offered.add(slot);
    return verdict ?? Verdict.missed;
  }

  *follow(route: Route): Generator<void, void> {
    const { view, access, ranking, columns } = route;
    const { index } = view;
    if (index) this.method = dearer(this.method, methodOf(route));
    if (index && index.unreadable.length > 0) {
      yield* this.#readAll(view, yield* this.#snapshot.visible(view, index.unreadable), false);
    }
    if (ranking) return yield* this.#readBest(route, ranking);
    const docs = yield* this.#matches(route, undefined);
    if (columns) return yield* columns.add(docs, this.#budget);
    if (!index) this.unindexed += docs.length;
    yield* this.#readAll(view, docs, access.exact);
  }

  *#matches({ view, access }: Route, among: Docs | undefined): Generator<void, Docs> {
    const found = view.index ? subtract(yield* access.find(among), view.index.unreadable) : everyDoc(view.size);
    if (this.#budget.due(DOC_NS * (among ?? found).length)) yield;
    return yield* this.#snapshot.visible(view, found);
  }

  *#readAll(view: View, docs: Docs, exact: boolean): Generator<void, void> {
    this.#score = undefined;
    for (let i = 0; i < docs.length; i++) {
      const doc = docs[i]!;
      if (this.#offered.size > 0 && this.#offered.has(view.run.slotOf(doc))) continue;
      this.#snapshot.visit(view, doc, exact && this.#snapshot.isUnchanged(view, doc) ? this.#accept : this.#offer);
      if (this.#budget.due(DOC_NS)) yield;
    }
  }

  /** Reads the matches that may make the page, and only counts the others. */
  *#readBest(route: Route, ranking: Ranking): Generator<void, void> {
    const { access } = route;
    const { offset, maxResults } = this.#query.page;
    const wanted = offset + maxResults + 1;
    const batches = ranking.batches(wanted, access.estimate, this.#budget);
    this.#read = 0;
    this.#beaten = Infinity;
    let matches = 0;
    for (const batch of batches ?? [undefined]) {
      const docs = yield* this.#matches(route, batch);
      matches += docs.length;
      if (docs.length > 0) yield* this.#readRanked(route, docs, yield* ranking.rank(docs), wanted);
      if (this.#beaten === Infinity || !this.#maySkip(access)) continue;
      if (batch && !this.#collector.hasCountedEnough) matches = yield* this.#count(route);
      break;
    }
    if (access.exact && matches > this.#read) this.#collector.count(matches - this.#read);
  }

  /** The documents with the best ranks go first, so that few of the others have to be read to be beaten. */
  *#readRanked({ view, access }: Route, docs: Docs, { ranks, sign }: Ranks, wanted: number): Generator<void, void> {
    const best = ranks && wanted < Math.min(docs.length, FEW_ROWS) ? lowest(ranks, wanted) : Infinity;
    for (const [above, upTo] of best === Infinity
      ? [[-Infinity, best]]
      : [
          [-Infinity, best],
          [best, Infinity],
        ]) {
      for (let i = 0; ; i++) {
        i = this.#nextToRead(access, docs, ranks, i, above!, upTo!);
        if (i === docs.length) break;
        const unchanged = this.#snapshot.isUnchanged(view, docs[i]!);
        this.#score = sign && sign * ranks![i]!;
        this.#read++;
        const verdict = this.#snapshot.visit(view, docs[i]!, unchanged && access.exact ? this.#accept : this.#offer);
        if (unchanged && verdict === Verdict.beaten) this.#beaten = Math.min(this.#beaten, ranks ? ranks[i]! : 0);
        if (this.#budget.due()) yield;
      }
      if (this.#budget.due(DOC_NS * docs.length)) yield;
    }
  }

  #nextToRead(access: Access, docs: Docs, ranks: Ranks['ranks'], from: number, above: number, upTo: number): number {
    const beaten = this.#maySkip(access) ? this.#beaten : Infinity;
    if (!ranks) return beaten === Infinity ? from : docs.length;
    if (beaten <= above) return docs.length;
    // Documents of one rank come in key order, which settles their order unless the query sorts on more.
    const tiesMayWin = this.#query.plan.order.length > 1;
    for (let i = from; i < ranks.length; i++) {
      const rank = ranks[i]!;
      if (rank > above && rank <= upTo && (rank < beaten || (tiesMayWin && rank === beaten))) return i;
    }
    return docs.length;
  }

  /** Whether a document that is sure to be beaten can go unread. */
  #maySkip({ exact }: Access): boolean {
    return exact || this.#collector.hasCountedEnough;
  }

  /** The matches in the run, or at least as many as the query wants counted. */
  *#count(route: Route): Generator<void, number> {
    const { view, access } = route;
    const enough = this.#query.page.countTo + this.#read + 1;
    const unreadable = view.index!.unreadable.length;
    if (view.whole && access instanceof Everything) return view.size - unreadable;
    if (view.whole && access instanceof LookUp && access.counted && unreadable === 0) return access.estimate;
    if (access.estimate < 4 * enough) return (yield* this.#matches(route, undefined)).length;
    let count = 0;
    for (const batch of keyBatches(Math.ceil((1.1 * enough * view.size) / access.estimate), view.size)) {
      count += (yield* this.#matches(route, batch)).length;
      if (count >= enough) break;
    }
    return count;
  }
}

export function methodOf({ access, ranking, columns }: Route): Method {
  if (access instanceof Everything && !(access.exact && (ranking || columns))) return 'scanned';
  return access.exact ? 'indexed' : 'hybrid';
}
