/**
 * The protocol period. Gossip counts its deadlines in ticks and not on the clock: however long this process stalls, it
 * counts one tick, and it reads the packets that have queued up before it counts the next. So a member never blames
 * another for a silence that was its own.
 */
export const TICK_MS = 200;

/** Runs a callback later, unless gossip has stopped by then. For the few waits that are shorter than a tick. */
export type Schedule = (delayMs: number, callback: () => void) => void;
