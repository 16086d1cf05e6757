import { answerSize, QueryWriter } from '../../../proto/calls/query-codec.ts';
import type { QueryAnswer } from '../../../proto/query.ts';

/** About a millisecond of encoding. */
const STEP_CELLS = 10_000;
const STEP_BYTES = 256 * 1024;

/** The answer's `answerSize`, or undefined if it is too large to encode in one go. */
export function sizeIfSmall(answer: QueryAnswer): number | undefined {
  if (answer.rows.length * (1 + answer.columns.length) > STEP_CELLS) return undefined;
  const size = answerSize(answer);
  return size < STEP_BYTES ? size : undefined;
}

/** Encodes a QueryResponse in steps. With an `id`, it is that call's outcome in a QueryBatchResponse of its own. */
export function* encodeInSteps(answer: QueryAnswer, id?: number): Generator<void, Buffer> {
  const writer = new QueryWriter();
  const parts: Buffer[] = [];
  let cells = 0;
  for (const row of answer.rows) {
    writer.row(row);
    cells += 1 + row.cells.length;
    if (cells < STEP_CELLS && writer.length < STEP_BYTES) continue;
    parts.push(writer.take());
    cells = 0;
    yield;
  }
  writer.summary(answer);
  parts.push(writer.take());
  if (id === undefined) return Buffer.concat(parts);
  writer.success(
    id,
    parts.reduce((size, { length }) => size + length, 0),
  );
  return Buffer.concat([writer.take(), ...parts]);
}
