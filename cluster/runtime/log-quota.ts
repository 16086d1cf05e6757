const WINDOW_MS = 30_000;
const LINES_PER_WINDOW = 16;

/** A refused peer tries again and again, so each line is logged once a window, and only so many in all. */
export class LogQuota {
  readonly #logged = new Set<string>();
  #windowEnd = Number.NEGATIVE_INFINITY;

  /** Whether to log the line. If so, it counts. */
  admits(line: string, now: number): boolean {
    if (now >= this.#windowEnd) {
      this.#windowEnd = now + WINDOW_MS;
      this.#logged.clear();
    }
    if (this.#logged.has(line) || this.#logged.size >= LINES_PER_WINDOW) return false;
    this.#logged.add(line);
    return true;
  }
}

/** What a stranger said may not forge lines or steer a terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, ' ');
}
