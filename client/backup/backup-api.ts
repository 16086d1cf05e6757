import type { CacheMode } from '../../proto/cache-settings.ts';
import type { CommonOptions } from './options.ts';

export interface BackupOptions extends CommonOptions {
  /** Replaces a file of that name, once the new one is complete. */
  readonly overwrite?: boolean;
}

export interface BackupSummary {
  readonly caches: readonly { readonly name: string; readonly mode: CacheMode; readonly entries: number }[];
  /** The names of the schemas. */
  readonly schemas: readonly string[];
  /** In all caches together. */
  readonly entries: number;
  /** The size of the file. */
  readonly bytes: number;
}

export interface RestoreOptions extends CommonOptions {
  /** Replaces the entries that the cluster has under the same keys. By default they are kept, and counted. */
  readonly overwrite?: boolean;
  /** Uses the cluster's caches and schemas as they are where they differ from the backup's, and does not refuse. */
  readonly keepDefinitions?: boolean;
}

/** What became of a backup's entries. */
export interface RestoreCounts {
  readonly restored: number;
  /** Left out because the cluster had the key. */
  readonly kept: number;
  /** Left out because their lifespan or max-idle had run out. */
  readonly expired: number;
}

export interface RestoreSummary extends RestoreCounts {
  readonly backedUpAt: Date;
  readonly caches: readonly (RestoreCounts & {
    readonly name: string;
    readonly mode: CacheMode;
    readonly created: boolean;
  })[];
  /** The names of the schemas that were missing, and have been registered. */
  readonly schemas: readonly string[];
}
