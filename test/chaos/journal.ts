const MAX_PROBLEMS = 20;

/** The run's one clock, its commentary, and whatever has gone wrong apart from linearizability. */
export class Journal {
  readonly problems: string[] = [];
  #origin = performance.now();

  /** Seconds since the load began, on the monotonic clock. */
  get now(): number {
    return (performance.now() - this.#origin) / 1000;
  }

  get failed(): boolean {
    return this.problems.length > 0;
  }

  startClock(): void {
    this.#origin = performance.now();
  }

  /** The wall clock is there to find the moment in the nodes' logs. */
  say(text: string): void {
    console.log(`${new Date().toISOString().slice(11, 23)} ${this.now.toFixed(1).padStart(7)} s  ${text}`);
  }

  /** Fails the run, which then starts no more faults. */
  fail(problem: string): void {
    if (this.problems.length >= MAX_PROBLEMS || this.problems.includes(problem)) return;
    this.problems.push(problem);
    this.say(`FAILURE: ${problem}`);
  }
}
