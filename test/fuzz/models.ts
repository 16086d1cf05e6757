// Valid schemas and entries to start from: those that the query simulation draws.
import { Factory } from '../simulation/queries/data.ts';
import { Schema } from '../simulation/queries/schema.ts';
import { SeededRandom } from '../simulation/world/random.ts';

export const MODELS = Array.from({ length: 8 }, (_, seed) => {
  const random = new SeededRandom(seed);
  const schema = new Schema(random);
  const factory = new Factory(schema, random);
  const entries = Array.from({ length: 8 }, () => factory.entry(factory.key()));
  return { schema, schemas: factory.schemas, entries };
});
