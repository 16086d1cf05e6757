import { Kind, type Operation, type Result, Status } from '../../proto/calls/operation.ts';
import { limits } from '../../proto/limits.ts';
import { METADATA_CACHE, textIn } from '../../proto/schema/metadata-cache.ts';
import type { Guard } from './guard.ts';

const CACHES_REMEMBERED = 256;

/** Records the few cache operations that are administrative acts: clearing a cache, and changing schemas through theirs. */
export class OperationAudit {
  readonly #guard: Guard;
  /** For each cache and outcome, the segments that the latest clear has covered. */
  readonly #cleared = new Map<string, Set<number>>();

  constructor(guard: Guard) {
    this.#guard = guard;
  }

  static concerns({ kind, cache }: Operation): boolean {
    return kind === Kind.clear || ((kind === Kind.put || kind === Kind.remove) && cache === METADATA_CACHE);
  }

  /** A refusal has changed nothing and will be tried again. A miss is a condition that did not hold. */
  answered(operation: Operation, { status, errorCode }: Result): void {
    if (status === Status.refused || status === Status.miss) return;
    this.ended(operation, status === Status.ok ? undefined : errorCode || 'OUTCOME_UNKNOWN');
  }

  ended(operation: Operation, code: string | undefined): void {
    const { kind, cache, key, clientId, sequence } = operation;
    if (cache === METADATA_CACHE) {
      const action = kind === Kind.put ? 'registerSchema' : kind === Kind.remove ? 'removeSchema' : 'clearSchemas';
      const target = kind === Kind.clear ? undefined : nameIn(key);
      this.#guard.record({ action, target, once: `${clientId}:${sequence}` }, code);
    } else if (this.#beginsClear(`${code}:${cache.slice(0, limits.cacheNameLength)}`, operation.segment)) {
      this.#guard.record({ action: 'clear', target: cache }, code);
    }
  }

  /** A clear comes as an operation for each segment, so one that comes a second time belongs to the next. */
  #beginsClear(key: string, segment: number): boolean {
    const covered = this.#cleared.get(key);
    if (covered && !covered.has(segment) && covered.size < limits.segments) {
      covered.add(segment);
      return false;
    }
    if (this.#cleared.size >= CACHES_REMEMBERED) this.#cleared.clear();
    this.#cleared.set(key, new Set([segment]));
    return true;
  }
}

function nameIn(key: Uint8Array): string | undefined {
  try {
    return textIn(key);
  } catch {
    return undefined;
  }
}
