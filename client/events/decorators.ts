import { InvalidArgumentError } from '../../proto/errors.ts';
import { GRID_EVENTS, type GridEvents } from '../../proto/events.ts';
import { ENTRY_EVENTS, type EntryEventType } from '../../proto/listening.ts';
import { checkOptionNames } from '../../proto/options.ts';
import type { CacheEventType, ListenerOptions } from './listener-api.ts';
import { CACHE_EVENTS, eventTypesIn, LISTENER_OPTIONS } from './options.ts';

type EventType = CacheEventType | keyof GridEvents;
type ClassOptions = Omit<ListenerOptions, 'phase'>;
type OnMethod = <This extends object>(
  method: (this: This, event: never) => unknown,
  context: ClassMethodDecoratorContext<This>,
) => void;

/** One decorated method of one instance. */
export interface Handler {
  readonly types: readonly EventType[];
  readonly phase: 'before' | 'after';
  call(event: object): unknown;
}

const optionsByClass = new WeakMap<object, ClassOptions>();
const handlersByInstance = new WeakMap<object, Handler[]>();

/**
 * Marks a class whose instances can be given to `addListener`. The options are those of `Cache#on`, except that on an
 * embedded node it is `sync` unless it says otherwise or sets a `concurrency`.
 */
export function Listener<K = unknown, V = unknown>(
  options: Omit<ListenerOptions<K, V>, 'phase'> = {},
): (target: abstract new (...args: never[]) => object, context: ClassDecoratorContext) => void {
  if (typeof options === 'function') throw new InvalidArgumentError('Write @Listener() with its parentheses.');
  checkOptionNames(
    options,
    'option',
    LISTENER_OPTIONS.filter((name) => name !== 'phase'),
  );
  return (target) => void optionsByClass.set(target.prototype, options as ClassOptions);
}

/** Has a method of a `@Listener` class hear entry events, gaps, transaction events or grid events. Each event has its name as `type`. */
export function On(...events: [EventType, ...EventType[]]): OnMethod {
  return marking(eventTypesIn<EventType>(events, [...CACHE_EVENTS, ...GRID_EVENTS]), 'after');
}

/** Has a method hear entry events in the phase `before`, where throwing is a veto. */
On.before = (...events: [EntryEventType, ...EntryEventType[]]): OnMethod =>
  marking(eventTypesIn(events, ENTRY_EVENTS), 'before');

/** What the decorators say of an instance. */
export function declarationOf(listener: object): { options: ClassOptions; handlers: readonly Handler[] } {
  let options: ClassOptions | undefined;
  for (let level = listener; level && !options; level = Object.getPrototypeOf(level))
    options = optionsByClass.get(level);
  const handlers = handlersByInstance.get(listener);
  if (options && handlers) return { options, handlers };
  throw new InvalidArgumentError('addListener takes an instance of a @Listener() class that has an @On(…) method.');
}

function marking(types: readonly EventType[], phase: Handler['phase']): OnMethod {
  return (_, context) => {
    if (context?.kind !== 'method' || context.static) {
      throw new InvalidArgumentError(
        "@On is a standard decorator for instance methods. Turn 'experimentalDecorators' off.",
      );
    }
    context.addInitializer(function () {
      // It is looked up at each call, so that a subclass can override it.
      const call = (event: object): unknown => context.access.get(this).call(this, event);
      handlersByInstance.set(this, [...(handlersByInstance.get(this) ?? []), { types, phase, call }]);
    });
  };
}
