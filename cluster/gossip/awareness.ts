const MAX_SLOWDOWN = 4;

/**
 * Lifeguard's local health multiplier. A member with signs that the fault is its own probes less often and waits
 * longer for answers, so that it does not accuse the healthy.
 */
export class Awareness {
  #slowdown = 1;

  get slowdown(): number {
    return this.#slowdown;
  }

  /** We stalled, had to refute a suspicion, or heard from none of the members that we asked for help. */
  worsen(): void {
    this.#slowdown = Math.min(this.#slowdown + 1, MAX_SLOWDOWN);
  }

  /** A probe was answered. */
  improve(): void {
    this.#slowdown = Math.max(this.#slowdown - 1, 1);
  }
}
