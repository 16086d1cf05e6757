const NONE = -1;

/**
 * Counts the occurrences of a phrase in one text. Before each count the caller says where each word occurs: word w
 * at the ascending positions `lists[w][from[w], to[w])`, of which there is at least one.
 */
export class PhraseCounter {
  readonly lists: Int32Array[];
  /** Counting moves these on. */
  readonly from: Int32Array;
  readonly to: Int32Array;
  /** For each word, where the phrase first has it. */
  readonly firsts: Int32Array;
  readonly #offsets: Int32Array;
  readonly #slop: number;
  /** For each word, where the phrase next has the same one. */
  readonly #twins: Int32Array;
  /** For each word, how often the phrase has had it before. */
  readonly #ranks: Int32Array;
  /** For each word, where the phrase would begin to put it at its present position. */
  readonly #origins: Int32Array;

  /** `offsets` are the positions of the words within the phrase. */
  constructor(words: readonly (readonly string[])[], offsets: readonly number[], slop: number) {
    this.lists = words.map(() => new Int32Array(0));
    this.from = new Int32Array(words.length);
    this.to = new Int32Array(words.length);
    this.firsts = Int32Array.from(words.keys());
    this.#offsets = Int32Array.from(offsets);
    this.#slop = slop;
    this.#twins = new Int32Array(words.length).fill(NONE);
    this.#ranks = new Int32Array(words.length);
    this.#origins = new Int32Array(words.length);
    const latest = new Map<string, number>();
    for (const [word, terms] of words.entries()) {
      const key = JSON.stringify(terms);
      const earlier = latest.get(key);
      latest.set(key, word);
      if (earlier === undefined) continue;
      this.firsts[word] = this.firsts[earlier]!;
      this.#twins[earlier] = word;
      this.#ranks[word] = this.#ranks[earlier]! + 1;
    }
  }

  /** A match that is off by n moves counts as 1 / (1 + n). With `firstOnly`, it only tells none from some. */
  count(firstOnly: boolean): number {
    if (this.from.length === 1) return this.to[0]! - this.from[0]!;
    return this.#slop === 0 ? this.#countExact(firstOnly) : this.#countSloppy(firstOnly);
  }

  #countExact(firstOnly: boolean): number {
    const { lists, from, to } = this;
    const offsets = this.#offsets;
    const firsts = lists[0]!;
    let count = 0;
    candidates: for (let first = from[0]!, last = to[0]!; first < last; first++) {
      const origin = firsts[first]!;
      for (let word = 1; word < offsets.length; word++) {
        const list = lists[word]!;
        const wanted = origin + offsets[word]!;
        const end = to[word]!;
        let at = from[word]!;
        while (list[at]! < wanted) if (++at === end) return count;
        from[word] = at;
        if (list[at] !== wanted) continue candidates;
      }
      if (firstOnly) return 1;
      count++;
    }
    return count;
  }

  /**
   * A choice of positions is off by the spread of their origins. The hindmost word moves on for as long as it stays
   * hindmost, which narrows the spread, and the narrowest that it reaches is one match.
   */
  #countSloppy(firstOnly: boolean): number {
    const { lists, from, to } = this;
    const origins = this.#origins;
    for (let word = 0; word < origins.length; word++) {
      from[word]! += this.#ranks[word]!;
      if (from[word]! >= to[word]!) return 0;
      origins[word] = lists[word]![from[word]!]! - this.#offsets[word]!;
    }
    let count = 0;
    for (let more = true; more; ) {
      let hindmost = 0;
      for (let word = 1; word < origins.length; word++) if (origins[word]! < origins[hindmost]!) hindmost = word;
      let runnerUp = 0x7fffffff;
      for (let word = 0; word < origins.length; word++)
        if (word !== hindmost) runnerUp = Math.min(runnerUp, origins[word]!);
      let narrowest = this.#spread();
      for (more = this.#moveOn(hindmost); more && origins[hindmost]! <= runnerUp; more = this.#moveOn(hindmost)) {
        narrowest = Math.min(narrowest, this.#spread());
      }
      if (narrowest > this.#slop) continue;
      if (firstOnly) return 1;
      count += 1 / (1 + narrowest);
    }
    return count;
  }

  #spread(): number {
    const origins = this.#origins;
    let least = origins[0]!;
    let most = least;
    for (let word = 1; word < origins.length; word++) {
      least = Math.min(least, origins[word]!);
      most = Math.max(most, origins[word]!);
    }
    return most - least;
  }

  /** Takes a word to its next position, and pushes its twins ahead of it, since no token may serve twice. */
  #moveOn(first: number): boolean {
    const { lists, from, to } = this;
    for (let word = first; ; ) {
      if (++from[word]! === to[word]) return false;
      const position = lists[word]![from[word]!]!;
      this.#origins[word] = position - this.#offsets[word]!;
      word = this.#twins[word]!;
      if (word === NONE || lists[word]![from[word]!]! > position) return true;
    }
  }
}
