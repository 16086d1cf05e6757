import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import type { Evaluator } from '../plan/bound.ts';
import type { Plan } from '../plan/plan.ts';
import { cellOf } from './cells.ts';

/** The cells of the entry's row, or undefined if it does not match. Throws `Malformed`. */
export type Projector = (key: Uint8Array, value: Uint8Array, version: number) => Uint8Array[] | undefined;

export function projectorOf({ cells }: Plan, evaluator: Evaluator, schemas: SchemaSet): Projector {
  const registers = cells.map((cell) => (cell === 'entry' ? undefined : evaluator.register(cell)));
  return (key, value, version) => {
    const page = Buffer.concat([key, value]);
    if (!evaluator.load(page, 0, key.length, page.length, version) || !evaluator.passes()) return undefined;
    evaluator.complete();
    return cells.map((cell, at) => (cell === 'entry' ? value : cellOf(registers[at]!, cell.type, schemas)));
  };
}
