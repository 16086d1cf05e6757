/** Does one job after another while there are any, and then waits to be woken. */
export class Worker {
  readonly #job: () => Promise<boolean>;
  readonly #rested: (error: unknown) => void;
  #working = false;
  #woken = false;

  /** `job` resolves to whether it found something to do. `rested` hears of each one's end, and of its error if any. */
  constructor(job: () => Promise<boolean>, rested: (error: unknown) => void) {
    this.#job = job;
    this.#rested = rested;
  }

  wake(): void {
    this.#woken = true;
    if (!this.#working) void this.#work();
  }

  async #work(): Promise<void> {
    this.#working = true;
    while (this.#woken) {
      this.#woken = false;
      try {
        if (await this.#job()) this.#woken = true;
        this.#rested(undefined);
      } catch (error) {
        this.#rested(error);
      }
    }
    this.#working = false;
  }
}
