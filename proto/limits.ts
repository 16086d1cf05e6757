const KiB = 1024;
const MiB = 1024 * KiB;

/** Every bound on what users hand us. `docs/limits.md` states them for users. */
export const limits = {
  // Entries. A size counts the marshalled bytes; the slack covers the wrapper, so that a 16 MiB payload fits.
  keyBytes: 32 * KiB,
  valueBytes: 16 * MiB + 4 * KiB,
  /** One gRPC message or HTTP body. A conditional replace carries two values. */
  messageBytes: 48 * MiB,

  // Calls
  timeoutMs: 300_000,
  /** Operations that one client or node has accepted and not yet answered. */
  outstandingOperations: 1_000_000,

  // Caches
  caches: 1000,
  cacheNameLength: 255,
  segments: 4096,
  owners: 255,

  // Schemas and values

  // Queries

  // Loading files
} as const;
