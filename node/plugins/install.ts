import type { ByteFunction } from '../../proto/calls/compute-call.ts';
import type { ByteEvent, Parameters } from '../../proto/listening.ts';
import type { Node } from '../node.ts';
import type { ByteTask } from '../tasks/runner.ts';
import type { Code, Plugins } from './plugins.ts';

type EventCode<Result> = (cache: string, params: Parameters) => (event: ByteEvent) => Result;

/** Lets functions of natural values work on a node's bytes. That is the client's craft, so whoever starts a node brings it. */
export interface TypedLayer {
  task(code: Code): ByteTask;
  compute(name: string, code: Code): ByteFunction;
  filter(code: Code): EventCode<boolean>;
  converter(code: Code): EventCode<Uint8Array | undefined>;
  /** The node has stopped. */
  close(): void;
}

/** Gives a node that has yet to start the plug-ins' functions. */
export function install(plugins: Plugins, node: Node, layer: TypedLayer): void {
  const { filters, converters } = node.listeners.selections;
  for (const [name, code] of plugins.tasks) node.tasks.runner.tasks.set(name, layer.task(code));
  for (const [name, code] of plugins.computeFunctions) node.functions.define(name, layer.compute(name, code));
  for (const [name, code] of plugins.filters) filters.define(name, layer.filter(code));
  for (const [name, code] of plugins.converters) converters.define(name, layer.converter(code));
}
