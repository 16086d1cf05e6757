// When a primary may take an operation, and how one that it may not is answered.
import { failed, type Operation, type Respond, type Result, refused } from '../../proto/calls/operation.ts';
import { NotAppliedError, StoreError, type TesseraError } from '../../proto/errors.ts';
import type { Primary } from '../replication/primary.ts';

export const WAITING = "The segment's primary is waiting for its backups or its store.";

/** `go` if the write may be judged now, and `answered` if it needs no judging. */
export function turnToWrite(primary: Primary, operation: Operation, respond: Respond): 'go' | 'wait' | 'answered' {
  if (!primary.open) return refusedAsStuck(primary, respond) ? 'answered' : 'wait';
  if (primary.answeredAsRepeat(operation, respond) || failedByStore(primary, respond)) return 'answered';
  return primary.mayWrite() ? 'go' : 'wait';
}

/** A read that needs a place in the log would only lengthen one that a failing store holds up. */
export function refusedAsStuck(primary: Primary, respond: Respond): boolean {
  return primary.replica.committed !== primary.replica.last && failedByStore(primary, respond);
}

/** Answers with the store's trouble, if it has any. */
export function failedByStore({ trouble }: Primary, respond: Respond): boolean {
  if (trouble === undefined) return false;
  respond(failed(new StoreError(trouble)));
  return true;
}

export function resultOfFailure(error: TesseraError): Result {
  return error instanceof NotAppliedError ? refused(error.message) : failed(error);
}
