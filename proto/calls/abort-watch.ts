/** Tells which calls have been aborted. One listener serves all the calls that share a signal. */
export class AbortWatch<Call> {
  readonly #watched = new Map<AbortSignal, { calls: Set<Call>; listener: () => void }>();
  readonly #aborted: (call: Call, signal: AbortSignal) => void;

  constructor(aborted: (call: Call, signal: AbortSignal) => void) {
    this.#aborted = aborted;
  }

  add(signal: AbortSignal, call: Call): void {
    if (this.#watched.get(signal)?.calls.add(call)) return;
    const calls = new Set([call]);
    const listener = (): void => {
      for (const each of calls) this.#aborted(each, signal);
    };
    this.#watched.set(signal, { calls, listener });
    signal.addEventListener('abort', listener);
  }

  /** The call may have been deleted already. */
  delete(signal: AbortSignal, call: Call): void {
    const watch = this.#watched.get(signal);
    if (!watch?.calls.delete(call) || watch.calls.size > 0) return;
    this.#watched.delete(signal);
    signal.removeEventListener('abort', watch.listener);
  }
}
