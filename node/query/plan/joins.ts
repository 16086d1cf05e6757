import { limits } from '../../../proto/limits.ts';
import { excessive } from '../syntax/refusals.ts';
import type { Place } from '../syntax/tree.ts';
import type { Element, Filter } from './plan.ts';

/**
 * Turns "there are elements for which the filter holds" into joins whose conditions are each about one element alone.
 * So no two lists are ever crossed, and an entry costs time in proportion to its size however many joins there are.
 * The price is paid here: an OR that mixes an element with anything else doubles the AND that it stands in.
 */
export function joined(filter: Filter, elements: readonly Element[], place: Place): Filter {
  // An element is declared after the one it lies in, so its join is in place when that one's turn comes.
  return elements.reduceRight((result, element) => new Separation(element, place).exists(result), filter);
}

class Separation {
  readonly #element: Element;
  readonly #place: Place;
  #size = 0;

  constructor(element: Element, place: Place) {
    this.#element = element;
    this.#place = place;
  }

  exists(filter: Filter): Filter {
    const [own, other, mixed] = this.#sort(partsOf('and', filter));
    this.#check(2 ** mixed.length);
    const [first, ...rest] = mixed;
    if (first) {
      const [ownChoices, otherChoices, mixedChoices] = this.#sort(partsOf('or', first));
      const alike = [ownChoices, otherChoices]
        .filter((parts) => parts.length > 0)
        .map((parts) => junction('or', parts));
      const cases = [...alike, ...mixedChoices].map((choice) =>
        this.exists(junction('and', [...own, choice, ...rest])),
      );
      return junction('and', [...this.#counted(other), junction('or', cases)]);
    }
    const join: Filter = { kind: 'join', element: this.#element, where: junction('and', own) };
    return junction('and', this.#counted([...other, join]));
  }

  /** Into those about the element alone, those not about it, and the rest. */
  #sort(filters: readonly Filter[]): [Filter[], Filter[], Filter[]] {
    const sorted: [Filter[], Filter[], Filter[]] = [[], [], []];
    for (const filter of filters) {
      const subjects = subjectsOf(filter);
      const mentions = subjects.filter((subject) => subject === this.#element).length;
      sorted[mentions === 0 ? 1 : mentions === subjects.length ? 0 : 2].push(filter);
    }
    return sorted;
  }

  #counted(filters: Filter[]): Filter[] {
    for (const filter of filters) this.#size += sizeOf(filter);
    this.#check(this.#size);
    return filters;
  }

  #check(conditions: number): void {
    if (conditions <= limits.queryJoinConditions) return;
    const advice = ' Use fewer ORs that mix one alias with another, or split the query.';
    throw excessive(`The joins unfold into more than ${limits.queryJoinConditions} conditions`, this.#place, advice);
  }
}

function junction(kind: 'and' | 'or', parts: readonly Filter[]): Filter {
  return parts.length === 1 ? parts[0]! : { kind, parts };
}

function partsOf(kind: 'and' | 'or', filter: Filter): readonly Filter[] {
  if (filter.kind === 'predicate' || filter.kind === 'join') return [filter];
  return filter.kind === kind || filter.parts.length === 1
    ? filter.parts.flatMap((part) => partsOf(kind, part))
    : [filter];
}

/** What each of its conditions is about: an element, or the entry. */
function subjectsOf(filter: Filter): (Element | undefined)[] {
  if (filter.kind === 'predicate') return [filter.element];
  return filter.kind === 'join' ? [filter.element.parent] : filter.parts.flatMap(subjectsOf);
}

function sizeOf(filter: Filter): number {
  if (filter.kind === 'predicate') return 1;
  if (filter.kind === 'join') return 1 + sizeOf(filter.where);
  return Math.max(
    1,
    filter.parts.reduce((size, part) => size + sizeOf(part), 0),
  );
}
