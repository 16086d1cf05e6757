// A client in a process of its own. Its arguments are the address to dial from, and then the servers.
import { setTimeout as delay } from 'node:timers/promises';
import {
  type Cache,
  connect,
  NotAppliedError,
  OutcomeUnknownError,
  TransactionConflictError,
} from '../../../client/index.ts';
import { CACHES } from '../caches.ts';
import { dialFrom } from '../network/source-address.ts';
import { PROGRAMS, Session } from './programs.ts';
import type { News, Order, Reply } from './protocol.ts';
import { watchCommits } from './trap.ts';

const RETRY_MS = 200;
/** A client that is cut off reaches no commit, and freezes where it is. */
const MOMENT_TIMEOUT_MS = 3000;

const [address, ...servers] = process.argv.slice(2);
const tell = (news: News): void => void process.send!(news);
dialFrom(() => address);
process.on('disconnect', () => process.exit());

const setTrap = watchCommits();
const session = await open();
process.on('message', async (order: Order) => {
  if (order.type === 'run') return tell({ type: 'reply', id: order.id, reply: await run(order) });
  setTrap(order.moment, MOMENT_TIMEOUT_MS, (reached) => {
    if (reached) tell({ type: 'reached the moment' });
    process.kill(process.pid, 'SIGSTOP');
  });
});
tell({ type: 'ready' });

async function open(): Promise<Session> {
  // It warns of members that it cannot reach, which is no news here.
  const grid = await persist(() => connect({ servers, onWarning: () => {} }));
  const caches = new Map<string, Cache<string, unknown>>();
  for (const [name, settings] of Object.entries(CACHES)) {
    caches.set(name, await persist(() => grid.getOrCreateCache(name, settings)));
  }
  return new Session(grid, caches);
}

/** A client may be started in the midst of any fault. */
async function persist<T>(call: () => Promise<T>): Promise<T> {
  for (; ; await delay(RETRY_MS)) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof NotAppliedError || error instanceof OutcomeUnknownError)) throw error;
    }
  }
}

async function run({ program, input, terms }: Extract<Order, { type: 'run' }>): Promise<Reply> {
  try {
    return { outcome: 'ok', result: await PROGRAMS[program](session, input as never, terms) };
  } catch (error) {
    const refused = error instanceof NotAppliedError || error instanceof TransactionConflictError;
    if (!refused && !(error instanceof OutcomeUnknownError)) {
      console.error(error);
      tell({ type: 'problem', problem: `${program} failed with ${error}` });
    }
    return { outcome: refused ? 'not-applied' : 'unknown', error: `${error}` };
  }
}
