/**
 * Raft counts time in ticks, not by the clock. A stalled process misses its ticks, so on waking it reads what
 * its peers sent in the meantime before it concludes that they are gone.
 */
export const TICK_MS = 100;
export const HEARTBEAT_TICKS = 2;
/** The shortest timeout outlasts a leader that stalls for a second just before a heartbeat. */
export const MIN_ELECTION_TICKS = 14;
export const MAX_ELECTION_TICKS = 24;
/** A leader steps down when a majority has been silent for this long. */
export const CHECK_QUORUM_TICKS = 20;
/** A member counts as responsive, for a change of configuration, while it has been silent for less. */
export const RESPONSIVE_TICKS = 5;

/** The most text in an append or a snapshot chunk, so that no heartbeat or lease waits long behind one. */
export const MAX_PAYLOAD_LENGTH = 128 * 1024;
export const MAX_APPENDS_IN_FLIGHT = 8;
/** A command cannot be split: one longer than a payload travels alone. */
export const MAX_COMMAND_LENGTH = 8 * 1024 * 1024;
/** A leader drops proposals while this many entries wait to be committed. */
export const MAX_UNCOMMITTED_ENTRIES = 4096;
export const MAX_WAITING_REPLIES = 4096;

export const DEFAULT_SNAPSHOT_EVERY = 1000;
/** Long commands bring the next snapshot forward. */
export const SNAPSHOT_AFTER_LENGTH = 16 * 1024 * 1024;
