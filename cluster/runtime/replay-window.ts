/** A datagram that this many later ones from its sender have overtaken counts as lost. */
const REMEMBERED = 64;

/** The serials that have been accepted from one sender. They start at 1, and may have gaps. */
export class ReplayWindow {
  readonly #latest = new Set<number>();
  #forgottenUpTo = 0;

  has(serial: number): boolean {
    return serial <= this.#forgottenUpTo || this.#latest.has(serial);
  }

  add(serial: number): void {
    this.#latest.add(serial);
    if (this.#latest.size <= REMEMBERED) return;
    const oldest = this.#latest.values().next().value!;
    this.#latest.delete(oldest);
    this.#forgottenUpTo = Math.max(this.#forgottenUpTo, oldest);
  }
}
