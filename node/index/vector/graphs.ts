import type { EntryType, FieldTerm } from '../../query/plan/plan.ts';
import { Malformed } from '../../query/scan/cursor.ts';
import { EntryReader } from '../../query/scan/entry-reader.ts';
import { everyValue } from '../../query/scan/every-value.ts';
import { VectorReader } from '../../query/vector/vector-reader.ts';
import type { Slot } from '../../storage/slabs.ts';
import { type Layout, spansOfType } from '../layout.ts';
import type { Roster } from '../roster.ts';
import type { Run } from '../run.ts';
import { VectorGraph } from './graph.ts';

/** Slots that one step looks up, where their vectors are in the graph already. */
const LOOK_UPS = 1000;
/** After this many, new vectors get their turn. */
const TIDY_STEPS = 256;

interface Field {
  readonly entryType: EntryType;
  readonly term: FieldTerm;
  readonly graph: VectorGraph;
}

/**
 * The nearest-neighbour graph of each vector field of one cache. A graph is too dear to rebuild whenever runs merge, so
 * it knows entries by slot and spans all the runs. Each run notes the graphs that have taken all of it in.
 */
export class Graphs {
  readonly #roster: Roster;
  #fields: readonly Field[] = [];

  constructor(roster: Roster) {
    this.#roster = roster;
  }

  get bytes(): number {
    return this.#fields.reduce((sum, { graph }) => sum + graph.bytes, 0);
  }

  of({ signature }: FieldTerm): VectorGraph | undefined {
    return this.#fieldOf(signature)?.graph;
  }

  /** Opens the graphs that the layout asks for, and closes the others. */
  follow({ entities }: Layout): void {
    const before = this.#fields;
    this.#fields = entities.flatMap(({ entryType, fields }) =>
      fields.flatMap((term) => {
        const graph = term.vector && !term.repeated && (this.of(term) ?? VectorGraph.open(term.vector));
        return graph ? [{ entryType, term, graph }] : [];
      }),
    );
    for (const { term, graph } of before) if (!this.#fieldOf(term.signature)) this.#close(graph);
  }

  clear(): void {
    this.follow({ entities: [], faults: [] });
  }

  forget(slot: Slot): void {
    const fields = this.#fields;
    for (let i = 0; i < fields.length; i++) if (fields[i]!.graph.has(slot)) fields[i]!.graph.remove(slot);
  }

  hold(run: Run): boolean {
    return this.#fields.every(({ graph }) => run.graphs.has(graph));
  }

  /** Takes in an indexed run. It gives up on one that is merged meanwhile, and loses nothing by that. */
  *takeIn(run: Run): Generator<void, void> {
    const { types } = run.index!;
    const roster = this.#roster;
    for (const { entryType, term, graph } of this.#fields) {
      if (run.graphs.has(graph)) continue;
      const add = adder(entryType, term, graph);
      for (const [at, doc] of types.docsIn(spansOfType(types, entryType), run.size).entries()) {
        if (!roster.has(run) || this.of(term) !== graph) return;
        const slot = run.slotOf(doc);
        const entries = graph.has(slot) ? undefined : roster.entriesOf(run, doc, roster.now);
        entries?.visit(slot, (page, keyStart, valueStart, valueEnd) => add(slot, page, keyStart, valueStart, valueEnd));
        if (entries || at % LOOK_UPS === 0) yield;
      }
      run.graphs.add(graph);
    }
  }

  /** The work that gives back the memory of removed vectors, if there is any. */
  tidying(): Generator<void, void> | undefined {
    const step = (): boolean => this.#fields.some(({ graph }) => graph.tidy());
    function* steps(): Generator<void, void> {
      for (let left = TIDY_STEPS; left > 0 && step(); left--) yield;
    }
    return step() ? steps() : undefined;
  }

  #fieldOf(signature: string): Field | undefined {
    return this.#fields.find(({ term }) => term.signature === signature);
  }

  #close(graph: VectorGraph): void {
    for (const run of this.#roster.runs) run.graphs.delete(graph);
    graph.close();
  }
}

type Add = (slot: Slot, page: Buffer, keyStart: number, valueStart: number, valueEnd: number) => void;

function adder(entryType: EntryType, term: FieldTerm, graph: VectorGraph): Add {
  const [reader, vectors] = [new EntryReader(entryType), new VectorReader(term.vector!)];
  let vector: Float32Array | undefined;
  const readVector = everyValue(reader, term, (holder) => {
    vector = vectors.read(holder);
  });
  return (slot, page, keyStart, valueStart, valueEnd) => {
    try {
      vector = undefined;
      if (reader.load(page, keyStart, valueStart, valueEnd)) readVector();
      if (vector) graph.add(slot, vector);
    } catch (error) {
      // What cannot be read is near nothing.
      if (!(error instanceof Malformed)) throw error;
    }
  };
}
