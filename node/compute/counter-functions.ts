import type { ByteFunction, ComputeParams } from '../../proto/calls/compute-call.ts';
import { CounterFunction, encodeOutcome, integerIn, type Outcome } from '../../proto/counters/calls.ts';
import {
  type Bound,
  type CounterState,
  decodeCounter,
  encodeCounter,
  limitAt,
  noSuchCounter,
  passedBy,
} from '../../proto/counters/state.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';

interface Step {
  /** Absent if the counter stays as it is. */
  readonly next?: { readonly value: bigint; readonly reached?: Bound };
  readonly outcome: Outcome;
}

export const COUNTER_FUNCTIONS: ReadonlyMap<string, ByteFunction> = new Map([
  [CounterFunction.add, onCounter((state, params) => add(state, param(params, 'delta')))],
  [CounterFunction.swap, onCounter(swap)],
  [CounterFunction.reset, onCounter(({ initialValue: value }) => ({ next: { value }, outcome: { value } }))],
]);

/** As in Infinispan, a sum that would pass a bound stops at it. */
function add(state: CounterState, delta: bigint): Step {
  if (delta === 0n) return { outcome: { value: state.value } };
  const bound = passedBy(state, state.value + delta);
  const value = bound ? limitAt(state, bound) : state.value + delta;
  return { next: { value, reached: bound }, outcome: { value, bound } };
}

function swap(state: CounterState, params: ComputeParams): Step {
  const value = param(params, 'value');
  const previous = { value: state.value };
  if (params.has('expected') && param(params, 'expected') !== state.value) return { outcome: previous };
  const bound = passedBy(state, value);
  return bound ? { outcome: { value: limitAt(state, bound), bound } } : { next: { value }, outcome: previous };
}

function onCounter(step: (state: CounterState, params: ComputeParams) => Step): ByteFunction {
  return ({ key, value: stored }, params) => {
    if (stored === undefined) throw noSuchCounter(key);
    const state = decodeCounter(stored);
    const { next, outcome } = step(state, params);
    const same = next === undefined || (next.value === state.value && next.reached === state.reached);
    const change = same ? 'keep' : encodeCounter({ ...state, value: next.value, reached: next.reached });
    return { change, reply: encodeOutcome(outcome) };
  };
}

function param(params: ComputeParams, name: string): bigint {
  const bytes = params.get(name);
  if (bytes === undefined) throw new InvalidArgumentError(`The call to a counter lacks the parameter '${name}'.`);
  return integerIn(bytes, name);
}
