import type { Gap } from './listening.ts';
import type { QueryRequest, QueryRow } from './query.ts';

// In the order of the enum in listen.proto.
export const RESULT_CHANGES = ['join', 'update', 'leave'] as const;

export interface ContinuousRequest extends Pick<QueryRequest, 'text' | 'params'> {
  readonly resumeToken?: Uint8Array;
}

/** A row that has entered the answer, has been written within it, or has left it. One that has left has no cells. */
export interface RowChange extends QueryRow {
  readonly type: (typeof RESULT_CHANGES)[number];
  readonly segment: number;
}

/** listen.proto says how to keep an answer from these. */
export interface ResultBatch {
  /** Empty when the query selects whole entries. */
  readonly columns: readonly string[];
  readonly notices: readonly (RowChange | Gap)[];
  readonly resumeToken: Uint8Array;
  /** No segment has rows still to come that were there at the start, or at its last gap. */
  readonly caughtUp: boolean;
}
