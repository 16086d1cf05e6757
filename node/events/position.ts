import { INDEXES_PER_ERA } from '../../cluster/raft/era.ts';
import { type CacheRecord, historyOf, type Topology } from '../../cluster/topology/topology.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { WireReader } from '../../proto/wire/reader.ts';
import type { WireWriter } from '../../proto/wire/writer.ts';

/** Above every hash. */
export const SCANNED = 2 ** 31;

const TOKEN_FORMAT = 1;

/** How far a subscriber has come in one segment. It means the same to every owner. */
export interface Position {
  /** See `historyIn`. An index means nothing in another history. */
  readonly history: number;
  /** The changes up to this index of the log have been reported. */
  readonly index: number;
  /**
   * The current state has been reported for keys with a hash below this. Changes to the other keys are passed over,
   * since the scan will meet their outcome.
   */
  readonly scanned: number;
}

export interface Token {
  /** Names the cache and its cluster; or its member, where each has its own. */
  readonly source: string;
  readonly positions: readonly Position[];
}

/**
 * The topology version since which each index of the segment's log has meant one write. A forced recovery ends every
 * history: it cannot know what the members that it overrules have committed, and told their subscribers.
 */
export function historyIn({ version }: Topology, cache: CacheRecord, segment: number): number {
  const ownership = cache.segments[segment];
  return ownership ? Math.max(historyOf(ownership), version - (version % INDEXES_PER_ERA)) : cache.id;
}

export function writePosition(wire: WireWriter, { history, index, scanned }: Position): void {
  wire.varint(history);
  wire.varint(index);
  wire.varint(SCANNED - scanned);
}

export function readPosition(wire: WireReader): Position {
  return { history: wire.varint(), index: wire.varint(), scanned: SCANNED - wire.varint() };
}

export function encodeToken(wire: WireWriter, { source, positions }: Token): Uint8Array {
  wire.varint(TOKEN_FORMAT);
  wire.string(source);
  wire.varint(positions.length);
  for (const position of positions) writePosition(wire, position);
  return wire.take();
}

export function decodeToken(bytes: Uint8Array): Token {
  const wire = new WireReader(bytes);
  const isSound = ({ history, index, scanned }: Position): boolean =>
    Number.isSafeInteger(history) && Number.isSafeInteger(index) && scanned >= 0;
  try {
    const [format, source, length] = [wire.varint(), wire.string(), Math.min(wire.varint(), limits.segments)];
    const positions = Array.from({ length }, () => readPosition(wire));
    if (format === TOKEN_FORMAT && wire.done && positions.every(isSound)) return { source, positions };
  } catch (error) {
    if (!(error instanceof InvalidArgumentError)) throw error;
  }
  throw new InvalidArgumentError('The resume token is not one that a node gave. Pass it on unchanged.');
}
