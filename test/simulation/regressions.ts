/**
 * A seed that exposes a bug is added here. Every run over a range of seeds includes them. A change to what is drawn
 * gives a seed another run, so a bug in the product also needs a named test.
 */
export const SEEDS_THAT_ONCE_FAILED: readonly number[] = [
  86, // A controlled shutdown made health forget an earlier loss.
  258, // The quiet load by which a shared store is purged was expected as an event.
  360, // A node stopped before it had seen itself join, so one crash caused two rollbacks.
  390, // A disk that had been full was inspected before it was swept.
  674, // Dozens of overlapping reads made the linearizability search run out of memory.
  1567, // A joiner's admission was asked for once, when the store caught up, and that request was lost.
  1683, // A voter died, another got SIGTERM 50 ms later, and its demotion left no majority.
  4584, // Copies were compared while writes were still under way.
  5901, // A node was stopped while it was reading its local store, and then went on to start.
];
