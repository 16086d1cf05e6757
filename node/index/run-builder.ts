import { Budget } from '../query/budget.ts';
import type { FieldTerm } from '../query/plan/plan.ts';
import { Malformed } from '../query/scan/cursor.ts';
import { EntryReader } from '../query/scan/entry-reader.ts';
import { everyValue } from '../query/scan/every-value.ts';
import { TypeReader } from '../query/scan/type-reader.ts';
import type { RecordVisitor, Slot } from '../storage/slabs.ts';
import { ByteStrings } from './byte-strings.ts';
import { Column, type ColumnArrays, ColumnBuilder } from './column.ts';
import { type Docs, everyDoc, NO_DOCS, union } from './docs.ts';
import type { Arrays, FieldBuilder } from './field-index.ts';
import { IntList } from './int-list.ts';
import { type Entity, type Layout, spansOfType } from './layout.ts';
import type { Roster } from './roster.ts';
import { type FieldIndex, Run, type RunIndex, type Stamp } from './run.ts';
import { type PointArrays, PointIndex, PointIndexBuilder } from './spatial/point-index.ts';
import { type TextArrays, TextIndex } from './text/text-index.ts';
import { TextIndexBuilder } from './text/text-index-builder.ts';

/** Nanoseconds for a byte of an entry: to pass over it, and to index it if it is all text. */
const READ_WEIGHT = 1;
const INDEX_WEIGHT = 30;

export function fieldIndexOf(kind: FieldIndex['kind'], arrays: Arrays): FieldIndex {
  switch (kind) {
    case 'column':
      return { kind, arrays, column: new Column(arrays as ColumnArrays) };
    case 'text':
      return { kind, arrays, text: new TextIndex(arrays as TextArrays) };
    case 'point':
      return { kind, arrays, points: new PointIndex(arrays as PointArrays) };
  }
}

/** The entities that the run has documents of, each with the fields that it should have an index of. */
function entitiesIn({ types }: RunIndex, { entities }: Layout): Entity[] {
  return entities
    .filter(({ entryType }) => spansOfType(types, entryType).length > 0)
    .map(({ entryType, fields }) => ({ entryType, fields: fields.filter(({ vector }) => !vector) }));
}

/** Whether the index has the layout's fields and no others. */
export function follows(index: RunIndex, layout: Layout): boolean {
  const wanted = new Set(entitiesIn(index, layout).flatMap(({ fields }) => fields.map(({ signature }) => signature)));
  return wanted.size === index.fields.size && [...wanted].every((signature) => index.fields.has(signature));
}

/**
 * Builds runs from the entries themselves, which may change under it: those are passed over, since the roster has given
 * them new documents by then. So merging, reindexing and following a schema are all the same work.
 */
export class RunBuilder {
  readonly #roster: Roster;
  readonly #seed: number;
  readonly #since: Stamp;

  constructor(roster: Roster, seed: number) {
    this.#roster = roster;
    this.#seed = seed;
    this.#since = roster.now;
  }

  /** Replaces sealed runs with one, which is indexed if there is a layout. */
  *merge(sources: readonly Run[], layout: Layout | undefined): Generator<void, Run> {
    const draft = this.#roster.draft(sources.reduce((sum, { live }) => sum + live, 0));
    yield* this.#listByKey(sources, draft);
    let index: RunIndex | undefined;
    if (layout) {
      const types = yield* this.#typesOf(draft);
      index = yield* this.#complete(draft, { types, fields: new Map(), unreadable: NO_DOCS }, layout);
      yield;
    }
    this.#roster.replace(sources, draft, this.#since);
    draft.index = index;
    for (const graph of sources[0]!.graphs)
      if (sources.every(({ graphs }) => graphs.has(graph))) draft.graphs.add(graph);
    return draft;
  }

  /** Adds to an indexed run the fields that it lacks, and drops those that are no longer wanted. */
  *update(run: Run, layout: Layout): Generator<void, void> {
    run.index = yield* this.#complete(run, run.index!, layout);
  }

  /** Shows the visitor the documents' entries, after telling `begin` which comes next. */
  *read(
    run: Run,
    docs: Docs,
    weight: number,
    begin: (doc: number) => void,
    read: RecordVisitor,
  ): Generator<void, void> {
    const budget = new Budget(weight);
    const visitor = budget.metered(read);
    for (let i = 0; i < docs.length; i++) {
      const doc = docs[i]!;
      const entries = this.#roster.entriesOf(run, doc, this.#since);
      if (entries) {
        begin(doc);
        budget.visit(entries, run.slotOf(doc), visitor);
      }
      if (budget.due(20)) yield;
    }
  }

  *#listByKey(sources: readonly Run[], draft: Run): Generator<void, void> {
    const keys = new ByteStrings();
    const unsorted = new Run(draft.id, draft.slots.length);
    for (const run of sources) {
      const begin = (doc: number): unknown => unsorted.append(run.slotOf(doc), run.copies[doc]!);
      yield* this.read(run, everyDoc(run.size), READ_WEIGHT, begin, (page, keyStart, valueStart, valueEnd) => {
        keys.push(page, keyStart, valueStart);
        draft.bytes += valueEnd - keyStart;
      });
    }
    const order = yield* keys.sort();
    for (let i = 0; i < order.length; i++) draft.append(unsorted.slots[order[i]!] as Slot, unsorted.copies[order[i]!]!);
  }

  *#typesOf(run: Run): Generator<void, Column> {
    const [builder, reader] = [new ColumnBuilder(false, this.#seed), new TypeReader()];
    let current = 0;
    const begin = (doc: number): unknown => (current = doc);
    yield* this.read(run, everyDoc(run.size), READ_WEIGHT, begin, (page, _, valueStart, valueEnd) =>
      builder.add(current, reader.read(page, valueStart, valueEnd)),
    );
    return new Column(yield* builder.finish(run.size));
  }

  *#complete(run: Run, index: RunIndex, layout: Layout): Generator<void, RunIndex> {
    const fields = new Map<string, FieldIndex>();
    const unreadable = new IntList();
    for (const { entryType, fields: wanted } of entitiesIn(index, layout)) {
      const builders = new Map<string, ReturnType<typeof builderOf>>();
      const reader = new EntryReader(entryType);
      const feeds: (() => unknown)[] = [];
      let current = 0;
      for (const field of wanted) {
        const known = index.fields.get(field.signature);
        if (known) fields.set(field.signature, known);
        if (known || builders.has(field.signature)) continue;
        const [kind, builder] = builderOf(field, this.#seed);
        builders.set(field.signature, [kind, builder]);
        feeds.push(everyValue(reader, field, (value) => builder.add(current, value)));
      }
      if (feeds.length === 0) continue;
      const docs = index.types.docsIn(spansOfType(index.types, entryType), run.size);
      const begin = (doc: number): unknown => (current = doc);
      yield* this.read(run, docs, INDEX_WEIGHT, begin, (page, keyStart, valueStart, valueEnd) => {
        try {
          if (reader.load(page, keyStart, valueStart, valueEnd)) for (let i = 0; i < feeds.length; i++) feeds[i]!();
          else unreadable.push(current);
        } catch (error) {
          if (!(error instanceof Malformed)) throw error;
          unreadable.push(current);
        }
      });
      for (const [signature, [kind, builder]] of builders) {
        fields.set(signature, fieldIndexOf(kind, yield* builder.finish(run.size)));
        yield;
      }
    }
    return { types: index.types, fields, unreadable: union([index.unreadable, unreadable.toArray()], run.size) };
  }
}

function builderOf({ text, type, repeated }: FieldTerm, seed: number): [FieldIndex['kind'], FieldBuilder] {
  if (text) return ['text', new TextIndexBuilder(text, seed)];
  return type.kind === 'point' ? ['point', new PointIndexBuilder()] : ['column', new ColumnBuilder(repeated, seed)];
}
