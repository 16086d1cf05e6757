// Judges a history of transactions that read lists and append to them. Each element is appended once, so any read
// tells in which order its key was written, and with that who depends on whom. The method is Elle's.

/** An absent key reads as an empty list. */
export type ListStep =
  { readonly key: string; readonly read: readonly string[] } | { readonly key: string; readonly append: string };

/** One attempt at a transaction, or one plain call. */
export interface ListTransaction {
  /** For the report. */
  readonly name: string;
  /** On a clock that all callers share. */
  readonly start: number;
  /** When its caller was told that it had committed. It is not looked at for any other outcome. */
  readonly end: number;
  readonly outcome: 'committed' | 'notApplied' | 'unknown';
  readonly steps: readonly ListStep[];
}

type Dependency = 'ww' | 'wr' | 'rw' | 'real time';
/** A number is a moment. Going through those, real-time order needs only a few edges for each transaction. */
type Vertex = ListTransaction | number;
type Graph = Map<Vertex, Map<Vertex, Dependency>>;

interface List {
  readonly writers: Map<string, ListTransaction>;
  /** The longest read. Every other must be a start of it. */
  order: readonly string[];
}

class Anomaly extends Error {}

/**
 * Describes one way in which the history is not strictly serializable, if there is any. End the history with one
 * transaction that has read every key at rest: only that shows a last append that was lost, or applied in part.
 */
export function findAnomaly(history: readonly ListTransaction[]): string | undefined {
  try {
    const lists = listsIn(history);
    const graph = dependenciesAmong(appliedIn(history, lists), lists);
    const cycle = cycleIn(graph);
    return cycle && describeCycle(cycle, graph);
  } catch (error) {
    if (error instanceof Anomaly) return error.message;
    throw error;
  }
}

function listsIn(history: readonly ListTransaction[]): Map<string, List> {
  const lists = new Map<string, List>();
  for (const transaction of history) {
    for (const step of transaction.steps) {
      const list = lists.get(step.key) ?? { writers: new Map(), order: [] };
      lists.set(step.key, list);
      if (!('append' in step)) continue;
      if (list.writers.has(step.append)) throw new Error(`The history appends ${step.append} to ${step.key} twice.`);
      list.writers.set(step.append, transaction);
    }
  }
  return lists;
}

/** Those that committed, and those of unknown outcome that one of them has seen. Their reads give each list its order. */
function appliedIn(history: readonly ListTransaction[], lists: Map<string, List>): Set<ListTransaction> {
  const applied = new Set(history.filter(({ outcome }) => outcome === 'committed'));
  for (const reader of applied) {
    checkOwnView(reader);
    for (const step of reader.steps) {
      if (!('read' in step)) continue;
      const { key, read } = step;
      const list = lists.get(key)!;
      const complain = (flaw: string) => new Anomaly(`${flaw}: ${describe(reader)}`);
      if (!startsWith(read, list.order) && !startsWith(list.order, read))
        throw complain(`Two reads of ${key} disagree, the other being [${list.order}]`);
      for (let at = list.order.length; at < read.length; at++) {
        const writer = list.writers.get(read[at]);
        if (writer === undefined) throw complain(`Nobody appended ${read[at]} to ${key}`);
        if (read.indexOf(read[at]) < at) throw complain(`${read[at]} was appended to ${key} twice`);
        if (writer.outcome === 'notApplied') throw complain(`An aborted read of ${describe(writer)}`);
        applied.add(writer);
      }
      if (read.length > list.order.length) list.order = read;
    }
  }
  return applied;
}

/** A transaction sees its own appends, none that it has yet to make, and no other change. */
function checkOwnView(transaction: ListTransaction): void {
  const views = new Map<string, { whole: boolean; tail: readonly string[] }>();
  for (const [at, step] of transaction.steps.entries()) {
    const { whole, tail } = views.get(step.key) ?? { whole: false, tail: [] };
    if ('append' in step) {
      views.set(step.key, { whole, tail: [...tail, step.append] });
      continue;
    }
    const { key, read } = step;
    const end = whole ? read : read.slice(Math.max(0, read.length - tail.length));
    const foresees = transaction.steps
      .slice(at)
      .some((it) => it.key === key && 'append' in it && read.includes(it.append));
    if (foresees || end.length !== tail.length || !startsWith(end, tail))
      throw new Anomaly(`A transaction contradicts itself on ${key}: ${describe(transaction)}`);
    views.set(key, { whole: true, tail: read });
  }
}

function dependenciesAmong(applied: Set<ListTransaction>, lists: Map<string, List>): Graph {
  const graph: Graph = new Map([...applied].map((transaction) => [transaction, new Map()]));
  const link = (from: Vertex | undefined, to: Vertex, dependency: Dependency) => {
    if (from !== undefined && from !== to) graph.get(from)!.set(to, dependency);
  };
  /** Appends that nobody has read come after all that anybody has. */
  const unread = new Map<string, ListTransaction[]>();
  for (const [key, { writers, order }] of lists) {
    const seen = new Set(order);
    const late = [...writers].flatMap(([element, writer]) => (applied.has(writer) && !seen.has(element) ? writer : []));
    unread.set(key, late);
    for (const [at, element] of order.entries()) link(writers.get(order[at - 1]), writers.get(element)!, 'ww');
    for (const writer of late) link(writers.get(order[order.length - 1]), writer, 'ww');
  }
  for (const reader of applied) {
    for (const step of reader.steps) {
      if (!('read' in step)) continue;
      const { writers, order } = lists.get(step.key)!;
      const { length } = step.read;
      link(writers.get(order[length - 1]), reader, 'wr');
      for (const next of length < order.length ? [writers.get(order[length])!] : unread.get(step.key)!)
        link(reader, next, 'rw');
    }
  }

  const ended = [...applied].filter(({ outcome }) => outcome === 'committed').sort((a, b) => a.end - b.end);
  for (const [moment, transaction] of ended.entries()) {
    graph.set(moment, new Map());
    link(transaction, moment, 'real time');
    if (moment > 0) link(moment - 1, moment, 'real time');
  }
  let over = 0;
  for (const transaction of [...applied].sort((a, b) => a.start - b.start)) {
    while (over < ended.length && ended[over].end < transaction.start) over++;
    if (over > 0) link(over - 1, transaction, 'real time');
  }
  return graph;
}

/** A depth-first search, without recursion since a history is as deep as it is long. */
function cycleIn(graph: Graph): Vertex[] | undefined {
  const cleared = new Set<Vertex>();
  for (const root of graph.keys()) {
    const path = cleared.has(root) ? [] : [root];
    const unvisited = new Map([[root, graph.get(root)!.keys()]]);
    while (path.length > 0) {
      const { done, value: next } = unvisited.get(path[path.length - 1])!.next();
      if (done) {
        cleared.add(path.pop()!);
      } else if (!cleared.has(next)) {
        if (unvisited.has(next)) return shortestCycleThrough(next, graph);
        path.push(next);
        unvisited.set(next, graph.get(next)!.keys());
      }
    }
  }
  return undefined;
}

function shortestCycleThrough(first: Vertex, graph: Graph): Vertex[] {
  const reachedFrom = new Map<Vertex, Vertex>();
  for (const queue = [first]; !reachedFrom.has(first); queue.shift()) {
    for (const next of graph.get(queue[0])!.keys()) {
      if (reachedFrom.has(next)) continue;
      reachedFrom.set(next, queue[0]);
      queue.push(next);
    }
  }
  const cycle = [reachedFrom.get(first)!];
  while (cycle[0] !== first) cycle.unshift(reachedFrom.get(cycle[0])!);
  return cycle;
}

function describeCycle(cycle: readonly Vertex[], graph: Graph): string {
  const links = cycle.flatMap((from, at) =>
    typeof from === 'number' ? [] : { from, dependency: graph.get(from)!.get(cycle[(at + 1) % cycle.length])! },
  );
  const lines = links.map(({ from, dependency }) => `${describe(from)}, and then by ${dependency}`);
  return `A dependency cycle (${links
    .map(({ dependency }) => dependency)
    .sort()
    .join(', ')}):\n${lines.join('\n')}`;
}

function describe({ name, start, end, outcome, steps }: ListTransaction): string {
  const told = steps.map((step) => ('read' in step ? `${step.key}=[${step.read}]` : `${step.key}+${step.append}`));
  return `${name} (${start} to ${end}, ${outcome}) ${told.join(' ')}`;
}

function startsWith(list: readonly string[], start: readonly string[]): boolean {
  return start.length <= list.length && start.every((element, at) => list[at] === element);
}
