export interface Appointment {
  readonly at: number;
  readonly order: number;
  run: (() => void) | undefined;
}

const before = (a: Appointment, b: Appointment) => a.at < b.at || (a.at === b.at && a.order < b.order);

/** What happens next: a binary heap by time, and by order of scheduling within one instant. */
export class Agenda {
  readonly #heap: Appointment[] = [];
  #scheduled = 0;

  add(at: number, run: () => void): Appointment {
    const appointment = { at, order: this.#scheduled++, run };
    const heap = this.#heap;
    let index = heap.length;
    while (index > 0 && before(appointment, heap[(index - 1) >> 1])) {
      heap[index] = heap[(index - 1) >> 1];
      index = (index - 1) >> 1;
    }
    heap[index] = appointment;
    return appointment;
  }

  takeDue(limit: number): Appointment | undefined {
    const heap = this.#heap;
    const first = heap[0];
    if (first === undefined || first.at > limit) return undefined;
    const last = heap.pop()!;
    if (last === first) return first;
    let index = 0;
    for (let child = 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && before(heap[child + 1], heap[child])) child++;
      if (!before(heap[child], last)) break;
      heap[index] = heap[child];
      index = child;
    }
    heap[index] = last;
    return first;
  }
}
