import { Dispatcher } from '../../../proto/calls/dispatcher.ts';
import { Kind } from '../../../proto/calls/operation.ts';
import type { Moment } from './protocol.ts';

const STEPS: Record<Moment, { readonly kind: Kind; readonly sent: boolean }> = {
  'with its prepares on their way': { kind: Kind.prepare, sent: true },
  'prepared but undecided': { kind: Kind.commit, sent: false },
  'with its decision on its way': { kind: Kind.commit, sent: true },
  'decided but unfinished': { kind: Kind.finish, sent: false },
};

/** Calls `spring` once: when a commit next reaches that moment, or else when the time is up. */
type SetTrap = (moment: Moment, timeoutMs: number, spring: (reached: boolean) => void) => void;

/** Looks on as this process's clients send the steps of their commits. A signal from outside would seldom hit one. */
export function watchCommits(): SetTrap {
  /** The ids of transactions that have prepared a segment. */
  const prepared = new WeakSet<Uint8Array>();
  let trap: { readonly moment: Moment; spring(): void } | undefined;

  const { call } = Dispatcher.prototype;
  Dispatcher.prototype.call = function (this: Dispatcher, ...args: Parameters<typeof call>) {
    const [{ kind, transaction: id }] = args;
    if (kind === Kind.prepare) prepared.add(id);
    if (trap && kind === STEPS[trap.moment].kind && prepared.has(id)) {
      const { moment, spring } = trap;
      trap = undefined;
      // An operation is batched in this turn of the event loop, and written to its socket by the end of the next.
      if (STEPS[moment].sent) setImmediate(() => setImmediate(() => setImmediate(spring)));
      else spring();
    }
    return call.apply(this, args);
  } as typeof call;

  return (moment, timeoutMs, spring) => {
    const set = { moment, spring: () => spring(true) };
    trap = set;
    setTimeout(() => {
      if (trap !== set) return;
      trap = undefined;
      spring(false);
    }, timeoutMs);
  };
}
