import type { Clock } from './clock.ts';
import type { Unsubscribe } from './signal.ts';

/** Tests the condition now and at each signal. Resolves to true when it holds, or to false after the timeout. */
export function waitFor(
  clock: Clock,
  signal: { on(listener: () => void): Unsubscribe },
  condition: () => boolean,
  timeoutMs: number,
): Promise<boolean> {
  if (condition()) return Promise.resolve(true);
  return new Promise((resolve) => {
    const finish = (held: boolean): void => {
      timer.cancel();
      unsubscribe();
      resolve(held);
    };
    const timer = clock.after(timeoutMs, () => finish(condition()));
    const unsubscribe = signal.on(() => condition() && finish(true));
  });
}
