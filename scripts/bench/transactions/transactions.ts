import { plainCalls } from './plain-calls.ts';
import { transfers } from './transfers.ts';

export const TRANSACTION_FLAGS = { only: { type: 'string' }, seconds: { type: 'string' } } as const;

/** With the seconds that a turn lasts by default. */
const PARTS = [
  { name: 'transfers', run: transfers, turnSeconds: 3 },
  { name: 'plain', run: plainCalls, turnSeconds: 1 },
];

export async function transactions({ only, seconds }: { only?: string; seconds?: string }): Promise<void> {
  const chosen = PARTS.filter(({ name }) => only === undefined || name === only);
  if (chosen.length === 0)
    throw new Error(`--only takes ${PARTS.map(({ name }) => name).join(' or ')}, not '${only}'.`);
  if (seconds !== undefined && !(Number(seconds) >= 0.1 && Number(seconds) <= 60)) {
    throw new Error(`--seconds takes a number from 0.1 to 60, not '${seconds}'.`);
  }
  for (const { run, turnSeconds } of chosen) await run(Math.round(1000 * Number(seconds ?? turnSeconds)));
}
