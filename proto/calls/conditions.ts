import { Condition, Flag, type Operation } from './operation.ts';

/** Whether the write's condition holds of the entry that it meets. */
export function satisfies(
  operation: Operation,
  entry: { readonly version: number; value(): Uint8Array } | undefined,
): boolean {
  switch (operation.has(Flag.externalRead) ? Condition.absent : operation.condition) {
    case Condition.none:
      return true;
    case Condition.absent:
      return entry === undefined;
    case Condition.present:
      return entry !== undefined;
    case Condition.value:
      return entry !== undefined && Buffer.compare(entry.value(), operation.expectedValue) === 0;
    case Condition.version:
      return entry?.version === operation.number;
  }
}
