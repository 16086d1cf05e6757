import type { ConnectOptions, RemoteGrid } from './api.ts';
import { CachePatterns } from './cache-patterns.ts';
import { ConnectedGrid } from './connected-grid.ts';
import { RemoteBackend } from './remote-backend.ts';

export type { AnalyzerSettings } from '../proto/analyzer-settings.ts';
export type {
  CacheMode,
  CacheSettings,
  EvictionPolicy,
  EvictionSettings,
  IndexingSettings,
  QuerySettings,
  RegionSettings,
  StoreMode,
  StoreSettings,
} from '../proto/cache-settings.ts';
export type {
  CallOptions,
  IterateOptions,
  ReadOptions,
  RemoveOptions,
  WriteOptions,
} from '../proto/calls/call-options.ts';
export type { CacheFigures, CacheStatistics, CacheStatus } from '../proto/control.ts';
export type { CounterSettings } from '../proto/counters/settings.ts';
export {
  CacheExistsError,
  CacheFullError,
  CacheNotFoundError,
  CacheStoppedError,
  ClosedError,
  CounterBoundError,
  CounterExistsError,
  CounterNotFoundError,
  type ErrorCode,
  ForbiddenError,
  InternalError,
  InvalidArgumentError,
  InvalidQueryError,
  InvalidSchemaError,
  LimitExceededError,
  NotAppliedError,
  OutcomeUnknownError,
  PluginError,
  StartupError,
  StoreError,
  TesseraError,
  TransactionConflictError,
  UnauthenticatedError,
} from '../proto/errors.ts';
export type { GridEvents, Member } from '../proto/events.ts';
export type { EntryEventType } from '../proto/listening.ts';
export type {
  IndexStatistics,
  MemberSearchStatistics,
  QueryStatistics,
  QueryTimes,
  ReindexProgress,
  SearchStatistics,
} from '../proto/search-statistics.ts';
export type { CurrentUser, NewUser, User, UserChange } from '../proto/security/accounts.ts';
export type { Permission, Role } from '../proto/security/roles.ts';
export type { PluginNames } from '../proto/tasks.ts';
export type { BeginOptions, TransactionOptions } from '../proto/transactions/options.ts';
export type { Duration, Size } from '../proto/units.ts';
export type { TypeMarshaller } from '../proto/values/type-marshaller.ts';
export type { Roles, Users } from './accounts/account-api.ts';
export type {
  Balancer,
  CacheOptions,
  ConnectOptions,
  Grid,
  RegisterSchemaOptions,
  RemoteGrid,
  RoutingMode,
  Schemas,
  Subscription,
  TlsOptions,
} from './api.ts';
export type { BackupOptions, BackupSummary, RestoreOptions, RestoreSummary } from './backup/backup-api.ts';
export type { BackupProgress } from './backup/options.ts';
export type {
  Cache,
  ClientStatistics,
  Format,
  Formats,
  Marshaller,
  MemberOptions,
  PutStreamOptions,
  SieveOptions,
  ValueStream,
  ValueWithMetadata,
} from './cache-api.ts';
export type { ContinuousQuery, ContinuousQueryOptions, ResultEvent } from './continuous/continuous-api.ts';
export type { Counter, CounterEvent, CounterValue } from './counters/counter-api.ts';
export { Field, Message } from './entities/decorators.ts';
export type { FieldOptions, MessageOptions } from './entities/entity-api.ts';
export { schemaOf } from './entities/schemas.ts';
export { Listener, On } from './events/decorators.ts';
export type {
  CacheEvent,
  CacheSubscription,
  EntryEvent,
  EventFilter,
  EventIterator,
  EventOptions,
  GapEvent,
  ListenerOptions,
  NearCacheOptions,
  TransactionCompletedEvent,
  TransactionRegisteredEvent,
} from './events/listener-api.ts';
export type { AuthOptions } from './login/auth-api.ts';
export type {
  BuiltQuery,
  QueryFilter,
  QueryOptions,
  QueryResult,
  QueryStreamOptions,
  ReindexOptions,
  StatementOptions,
} from './query-api.ts';
export { from } from './query-builder/builder.ts';
export type { QueryBuilder, QueryCondition, QueryFields } from './query-builder/builder-api.ts';
export type { ExecuteOptions, MemberResult, Task, TaskContext } from './tasks/task-api.ts';
export type { Transaction, TransactionAttempt } from './transactions/transaction-api.ts';
export type { MovedEvent, Tree, TreePath } from './tree/tree-api.ts';

/**
 * Connects to a running cluster. Rejects with `NotAppliedError`, naming each address and why, if none answers; with
 * `UnauthenticatedError` if the credentials are wrong or missing; and with `ForbiddenError` if they bring no role.
 */
export async function connect(options: ConnectOptions): Promise<RemoteGrid> {
  const patterns = new CachePatterns(options?.caches);
  return new ConnectedGrid(await RemoteBackend.connect(options), patterns);
}
