import assert from 'node:assert';
import { WireType } from '../../../proto/wire/reader.ts';
import type { FieldTerm, Step } from '../plan/plan.ts';
import type { ValueTest } from '../plan/predicates.ts';
import { Kind, Value } from '../value.ts';
import { Cursor, wrongWireType } from './cursor.ts';
import type { FieldReader, Reading } from './field-reader.ts';

/** Fields with smaller numbers are found by index. */
const DENSE_NUMBERS = 256;

/** A field that the query uses, with the register it is read into. */
interface Slot {
  readonly step: Step;
  readonly value: Value;
  /** The register of the message that it is a field of. */
  readonly parent: Value;
  /** Set for a message whose own fields are used. */
  layout: Layout | undefined;
}

/** The fields of one message that the query uses. */
class Layout {
  /** For `skipShort`. */
  wanted = 0;
  readonly #sparse: Slot[] = [];
  readonly #byNumber: (Slot | undefined)[] = [];

  find(number: number): Slot | undefined {
    return number < this.#byNumber.length ? this.#byNumber[number] : this.#findSparse(number);
  }

  add(slot: Slot): void {
    const { number } = slot.step;
    this.wanted |= bitOf(number);
    if (number >= DENSE_NUMBERS) this.#sparse.push(slot);
    else {
      while (this.#byNumber.length < number) this.#byNumber.push(undefined);
      this.#byNumber[number] = slot;
    }
  }

  #findSparse(number: number): Slot | undefined {
    for (const slot of this.#sparse) if (slot.step.number === number) return slot;
    return undefined;
  }
}

/**
 * Reads the fields that a query uses from one message after another. Single-valued fields are loaded into registers in
 * one pass. Repeated ones are walked when asked for, so that a list of any length takes no memory.
 */
export class MessageReader implements FieldReader {
  readonly #depth: number;
  readonly #cursor = new Cursor();
  readonly #layout = new Layout();
  /** Those of every layout. */
  readonly #slots: Slot[] = [];
  readonly #message = new Value();
  readonly #element = new Value();
  readonly #null = new Value();

  /** The first `depth` steps of each term lead to the messages that it is given. */
  constructor(depth: number) {
    this.#depth = depth;
  }

  one(term: FieldTerm): Reading {
    let slot: Slot | undefined;
    for (const step of term.steps.slice(this.#depth)) {
      assert(!step.repeated);
      if (slot) slot.layout ??= new Layout();
      const layout: Layout = slot?.layout ?? this.#layout;
      slot = layout.find(step.number) ?? this.#add(layout, step, slot?.value ?? this.#message);
    }
    return { value: slot?.value ?? this.#message, fill: undefined };
  }

  some(term: FieldTerm, test: ValueTest): () => boolean {
    const steps = term.steps.slice(this.#depth);
    if (!steps.some((step) => step.repeated)) {
      const { value } = this.one(term);
      return () => test(value);
    }
    const message = this.#message;
    return () => (message.kind === Kind.null ? test(message) : this.#walk(steps, 0, message.start, message.end, test));
  }

  load(bytes: Buffer, start: number, end: number): boolean {
    const cursor = this.#cursor;
    cursor.bytes = bytes;
    cursor.position = start;
    this.clear();
    this.#message.setBytes(bytes, start, end);
    this.#fill(this.#layout, end);
    // Defaults come last, since most fields turn out to need none.
    const slots = this.#slots;
    for (let i = 0; i < slots.length; i++) {
      const { value, parent, step } = slots[i]!;
      if (value.kind === Kind.null && parent.kind !== Kind.null) value.assign(step.absent);
    }
    return true;
  }

  /** Stands for a message that is not there, in which every field is null. */
  clear(): void {
    this.#message.setNull();
    const slots = this.#slots;
    for (let i = 0; i < slots.length; i++) slots[i]!.value.setNull();
  }

  #add(layout: Layout, step: Step, parent: Value): Slot {
    const slot: Slot = { step, value: new Value(), parent, layout: undefined };
    layout.add(slot);
    this.#slots.push(slot);
    return slot;
  }

  /** As in any Protobuf decoder, the last of a field's occurrences wins, and those of a message are merged. */
  #fill(layout: Layout, end: number): void {
    const cursor = this.#cursor;
    const { wanted } = layout;
    for (cursor.skipShort(wanted, end); cursor.position < end; cursor.skipShort(wanted, end)) {
      const tag = cursor.uint32(end);
      const slot = layout.find(tag >>> 3);
      if (slot === undefined) {
        cursor.skip(tag, end);
        continue;
      }
      const { step, value, layout: inner } = slot;
      if (tag !== step.tag) throw wrongWireType(tag);
      cursor.read(step.encoding, end, value);
      if (inner !== undefined) {
        cursor.position = value.start;
        this.#fill(inner, value.end);
      }
    }
  }

  /** Tests the values under `steps[depth]` in the message at [start, end), until one passes. */
  #walk(steps: readonly Step[], depth: number, start: number, end: number, test: ValueTest): boolean {
    const cursor = this.#cursor;
    const element = this.#element;
    const step = steps[depth]!;
    const isLeaf = depth === steps.length - 1;
    let found = false;
    const wanted = bitOf(step.number);
    cursor.position = start;
    for (cursor.skipShort(wanted, end); cursor.position < end; cursor.skipShort(wanted, end)) {
      const tag = cursor.uint32(end);
      if (tag >>> 3 !== step.number) cursor.skip(tag, end);
      else if (tag === step.tag) {
        found = true;
        cursor.read(step.encoding, end, element);
        if (!isLeaf && this.#walk(steps, depth + 1, element.start, element.end, test)) return true;
        if (isLeaf && step.repeated && test(element)) return true;
      } else if (step.repeated && (tag & 7) === WireType.delimited) {
        const packedEnd = cursor.delimitedEnd(end);
        while (cursor.position < packedEnd) {
          found = true;
          cursor.read(step.encoding, packedEnd, element);
          if (test(element)) return true;
        }
      } else throw wrongWireType(tag);
    }
    if (!found) return test(isLeaf ? step.absent : this.#null);
    return isLeaf && !step.repeated && test(element);
  }
}

/** Only the first fields have a tag of one byte. */
function bitOf(number: number): number {
  return number < 16 ? 1 << number : 0;
}
