/** One call on one key. Every value that is written is unique. */
export interface Call {
  readonly caller: string;
  readonly kind: 'get' | 'put' | 'remove' | 'putIfAbsent' | 'replace' | 'clear';
  readonly value?: string;
  /** For `replace`, and for a `remove` at a version: the value that must be there. */
  readonly expected?: string;
  readonly start: number;
  /** Infinity while the outcome is unknown. */
  end: number;
  /** The value read, or whether a write applied. */
  result?: string | boolean;
  /** The version that a put reported. */
  version?: number;
  /** When the caller stopped trying, whatever it had learnt. */
  settled?: number;
  /** How long after the call its value expires at the earliest, and at the latest, if the clocks are right. */
  readonly livesMs?: readonly [least: number, most: number];
  /** The caller was told that it had no effect. */
  notApplied?: boolean;
}

const ILLEGAL = Symbol('illegal');

/** The register that the grid claims to be. */
function step(state: string | undefined, call: Call): string | undefined | typeof ILLEGAL {
  if (call.kind === 'get') return call.result === state ? state : ILLEGAL;
  const applies = {
    put: true,
    clear: true,
    putIfAbsent: state === undefined,
    replace: state === call.expected,
    remove: call.expected === undefined ? state !== undefined : state === call.expected,
  }[call.kind];
  if (call.end < Infinity && call.result !== applies) return ILLEGAL;
  return applies ? call.value : state;
}

/**
 * Whether some order of the calls respects both real time and the register. This is Wing and Gong's search with Lowe's
 * memory of visited states. A write of unknown outcome may take effect at any time after its start, or never.
 *
 * `vanishesFrom` says from when a value may go without any call, by expiry or eviction. It can never come back.
 */
export function isLinearizable(history: readonly Call[], vanishesFrom = (_value: string) => Infinity): boolean {
  const calls = history
    .filter((call) => !call.notApplied && (call.kind !== 'get' || call.end < Infinity))
    .sort((a, b) => a.start - b.start);
  const visited = new Set<string>();

  const search = (done: bigint, state: string | undefined): boolean => {
    const open = [...calls.keys()].filter((index) => !(done & (1n << BigInt(index))));
    const firstEnd = Math.min(...open.map((index) => calls[index].end));
    if (firstEnd === Infinity) return true;
    const name = `${done.toString(32)} ${state}`;
    if (visited.has(name)) return false;
    visited.add(name);

    const candidates = open
      .filter((index) => calls[index].start <= firstEnd)
      .sort((a, b) => calls[a].end - calls[b].end || 0);
    // A call that only observes, and that agrees with the present state, can go now: waiting gains it nothing.
    const observer = candidates.find(
      (index) => calls[index].kind !== 'clear' && calls[index].end < Infinity && step(state, calls[index]) === state,
    );
    if (observer !== undefined) return search(done | (1n << BigInt(observer)), state);

    const goesOn = candidates.some((index) => {
      const next = step(state, calls[index]);
      const pointless = calls[index].end === Infinity && next === state;
      return next !== ILLEGAL && !pointless && search(done | (1n << BigInt(index)), next);
    });
    return goesOn || (state !== undefined && vanishesFrom(state) <= firstEnd && search(done, undefined));
  };
  return search(0n, undefined);
}

export function describeCall({ caller, kind, value, expected, start, end, result, notApplied }: Call): string {
  const outcome = notApplied ? 'not applied' : end === Infinity ? 'unknown' : String(result);
  const args = [expected, value].filter((it) => it !== undefined).join(' → ');
  return `${start.toFixed(2)}–${end.toFixed(2)} ${caller} ${kind}(${args}) = ${outcome}`;
}
