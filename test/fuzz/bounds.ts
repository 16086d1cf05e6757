/** What one case may take. Inputs stay under about a megabyte, so a parser that needs more is worse than linear. */
export const BOUNDS = {
  cpuMs: 3000,
  /** For a case that waits for ever, and so uses no CPU. */
  wallMs: 120_000,
  heapMiB: 256,
  /** Of the whole process, since buffers are outside the heap. */
  residentMiB: 1024,
};
