import type { TaskCall, TaskResult } from '../../proto/tasks.ts';
import { WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';

/** What one member asks of another. */
export interface Order {
  /** The member must know the caches and schemas that the caller does. */
  readonly topologyVersion: number;
  /** Undefined to ask for the names of its code. */
  readonly call: TaskCall | undefined;
}

export function encodeOrder({ topologyVersion, call }: Order): Uint8Array {
  const wire = new WireWriter();
  wire.varint(topologyVersion);
  if (call) wire.string(call.name);
  for (const [name, value] of call?.params ?? []) {
    wire.string(name);
    wire.bytes(value);
  }
  return wire.take();
}

export function decodeOrder(bytes: Uint8Array): Order {
  const wire = new WireReader(bytes);
  const topologyVersion = wire.varint();
  if (wire.done) return { topologyVersion, call: undefined };
  const call = { name: wire.string(), params: new Map<string, Uint8Array>() };
  while (!wire.done) call.params.set(wire.string(), wire.bytes());
  return { topologyVersion, call };
}

export function encodeResult(result: TaskResult): Uint8Array {
  const wire = new WireWriter();
  if (result) wire.bytes(result);
  return wire.take();
}

export function decodeResult(bytes: Uint8Array): TaskResult {
  return bytes.length === 0 ? undefined : new WireReader(bytes).bytes();
}
