import type { SchemaChange } from './commands.ts';
import type { FaultySchema, Topology } from './topology.ts';

/** The text that was last written under each name, whether or not it is in force. */
export function storedSchemas({ schemas, faultySchemas = [] }: Topology): Map<string, string> {
  return new Map([...schemas, ...faultySchemas.map(({ name, text }) => [name, text] as const)]);
}

export function withSchema(topology: Topology, change: SchemaChange, index: number): Topology | 'outdated' | 'absent' {
  if (change.schemasVersion !== topology.schemasVersion) return 'outdated';
  const stored = storedSchemas(topology);
  const inForce = new Map(topology.schemas);
  if (stored.get(change.name) === change.text && inForce.get(change.name) === change.text) {
    return change.text === undefined ? 'absent' : topology;
  }
  if (change.text === undefined) stored.delete(change.name);
  else stored.set(change.name, change.text);

  const errors = new Map(change.errors);
  const schemas: [string, string][] = [];
  const faultySchemas: FaultySchema[] = [];
  for (const [name, text] of stored) {
    const error = errors.get(name);
    const lastGood = error === undefined ? text : inForce.get(name);
    if (lastGood !== undefined) schemas.push([name, lastGood]);
    if (error !== undefined) faultySchemas.push({ name, text, error });
  }
  return { ...topology, schemas, faultySchemas, schemasVersion: index };
}
