import type { ConnectOptions, Grid } from './api.ts';
import { RemoteBackend } from './remote-backend.ts';
import { TypedGrid } from './typed-grid.ts';

export type { CacheMode, CacheSettings } from '../proto/cache-settings.ts';
export type { CallOptions } from '../proto/calls/call-options.ts';
export {
  CacheExistsError,
  CacheFullError,
  CacheNotFoundError,
  CacheStoppedError,
  ClosedError,
  type ErrorCode,
  InternalError,
  InvalidArgumentError,
  InvalidQueryError,
  InvalidSchemaError,
  LimitExceededError,
  NotAppliedError,
  OutcomeUnknownError,
  StartupError,
  StoreError,
  TesseraError,
} from '../proto/errors.ts';
export type { GridEvents, Member } from '../proto/events.ts';
export type {
  Cache,
  ConnectOptions,
  Grid,
  QueryOptions,
  QueryResult,
  Schemas,
  Subscription,
  ValueWithMetadata,
} from './api.ts';

/** Connects to a running cluster. Rejects with `NotAppliedError`, naming each address and why, if none answers. */
export async function connect(options: ConnectOptions): Promise<Grid> {
  const backend = await RemoteBackend.connect(options);
  return new TypedGrid(backend, backend);
}
