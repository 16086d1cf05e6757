/** A seed that exposes a bug is added here. Every run over a range of seeds includes them. */
export const SEEDS_THAT_ONCE_FAILED: readonly number[] = [
  674, // Dozens of overlapping reads made the linearizability search run out of memory.
  1683, // A voter died, another got SIGTERM 50 ms later, and its demotion left no majority.
  4584, // Copies were compared while writes were still under way.
];
