import { InvalidSchemaError } from '../errors.ts';

export interface Place {
  readonly file: string;
  readonly line?: number | undefined;
}

export function schemaError({ file, line }: Place, cause: string): InvalidSchemaError {
  return new InvalidSchemaError(`Invalid schema ${file}${line === undefined ? '' : `, line ${line}`}: ${cause}`);
}
