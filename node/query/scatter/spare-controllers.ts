import { setMaxListeners } from 'node:events';

const MOST_SPARES = 64;

/** Making an `AbortSignal` takes as long as looking a value up in an index, so one that never fired serves again. */
export class SpareControllers {
  readonly #spares: AbortController[] = [];

  take(): AbortController {
    const spare = this.#spares.pop();
    if (spare) return spare;
    const controller = new AbortController();
    setMaxListeners(0, controller.signal);
    return controller;
  }

  /** All the work that was given its signal must be over. */
  giveBack(controller: AbortController): void {
    if (!controller.signal.aborted && this.#spares.length < MOST_SPARES) this.#spares.push(controller);
  }
}
