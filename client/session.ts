import { detached } from '../proto/ambient.ts';
import type { Backend } from '../proto/backend.ts';
import { ClosedError } from '../proto/errors.ts';
import { Audience } from './transactions/audience.ts';

/** How a backend ends: `drain` waits for the operations in its dispatcher, and `close` lets go of everything. */
export interface Ending {
  drain(): Promise<void>;
  close(): Promise<void>;
}

export function emitWarning(message: string): void {
  detached(() => process.emitWarning(message, 'TesseraWarning'));
}

/**
 * The use of a backend from open to close. A call that is a single operation only checks in, since the dispatcher
 * knows of it. One that takes several steps is held, so that closing does not cut it off between two of them.
 */
export class Session {
  readonly backend: Backend;
  /** Reports trouble that has no caller to go to. */
  readonly warn: (message: string) => void;
  readonly audience = new Audience();
  readonly #ending: Ending;
  readonly #held = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined;

  constructor(backend: Backend, ending: Ending, warn = emitWarning) {
    this.backend = backend;
    this.warn = warn;
    this.#ending = ending;
  }

  get open(): boolean {
    return this.#closing === undefined;
  }

  checkOpen(): void {
    if (!this.open) throw new ClosedError('The grid has been closed.');
  }

  /** Starts a call of several steps. */
  async run<T>(call: (backend: Backend) => Promise<T>): Promise<T> {
    this.checkOpen();
    return this.hold(call(this.backend));
  }

  /** Makes `close` wait for a further step of a call that is already under way. */
  hold<T>(step: Promise<T>): Promise<T> {
    this.#held.add(step);
    return step.finally(() => this.#held.delete(step));
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    await Promise.allSettled(this.#held);
    await this.#ending.drain();
    // The last reads may have found that they need newer schemas.
    await Promise.allSettled(this.#held);
    this.audience.closed.emit();
    await this.#ending.close();
  }
}
