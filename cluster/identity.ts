import assert from 'node:assert';
import { StartupError } from '../proto/errors.ts';
import { Signal } from '../proto/signal.ts';
import type { BootId, Identity, MemberId, MemberInfo } from './member.ts';
import { randomHex } from './runtime/random.ts';
import type { Disk, Runtime } from './runtime/runtime.ts';
import { decodeJson, encodeJson } from './transport/json.ts';

/** The version of everything in a data folder. It lives in this record because this one is read first. */
const FORMAT_VERSION = 1;
const KEY = 'identity';

interface IdentityRecord {
  readonly format: number;
  readonly id: MemberId;
  readonly boot: BootId;
  readonly clusterId?: string;
  /** Written last of all by a boot that stops cleanly, and removed first of all by the next. */
  readonly stoppedCleanly?: true;
}

/** The identity that a node keeps on its disk. */
export class StoredIdentity implements Identity {
  readonly self: MemberInfo;
  /** The cluster id has just been set. It may not be flushed yet. */
  readonly adopted = new Signal();
  readonly #disk: Disk;
  #record: IdentityRecord;
  #flushed = Promise.resolve();

  private constructor(disk: Disk, record: IdentityRecord, details: Omit<MemberInfo, 'id' | 'boot'>) {
    this.#disk = disk;
    this.#record = record;
    this.self = { ...details, id: record.id, boot: record.boot };
  }

  /** Reads or creates the member id, and flushes a new boot id before it resolves. */
  static async open(runtime: Runtime, details: Omit<MemberInfo, 'id' | 'boot'>): Promise<StoredIdentity> {
    const { disk, clock, random } = runtime;
    const bytes = disk.get(KEY);
    const stored = bytes && parseRecord(bytes);
    const record: IdentityRecord = {
      clusterId: stored?.clusterId,
      format: FORMAT_VERSION,
      id: stored?.id ?? (randomHex(random, 8) as MemberId),
      // The count survives a clock that was set back, and the clock a folder that was restored from a backup.
      boot: Math.max((stored?.boot ?? 0) + 1, Math.floor(clock.wall())) as BootId,
    };
    await disk.write([[KEY, encodeJson(record)]]);
    return new StoredIdentity(disk, record, { ...details, ...(stored?.stoppedCleanly && { stoppedCleanly: true }) });
  }

  get clusterId(): string | undefined {
    return this.#record.clusterId;
  }

  /** Takes effect at once in memory, and resolves when flushed. Once set, the cluster id never changes. */
  adopt(clusterId: string): Promise<void> {
    if (this.clusterId === undefined) {
      this.#record = { ...this.#record, clusterId };
      this.#flushed = this.#disk.write([[KEY, encodeJson(this.#record)]]);
      this.adopted.emit();
    }
    assert(this.clusterId === clusterId, `A member of cluster ${this.clusterId} cannot adopt ${clusterId}`);
    return this.#flushed;
  }

  /** Lets the next boot say that its local stores are whole. Nothing may be acknowledged after this. */
  markCleanStop(): Promise<void> {
    return this.#disk.write([[KEY, encodeJson({ ...this.#record, stoppedCleanly: true })]]);
  }
}

export function isMemberId(text: unknown): text is MemberId {
  return typeof text === 'string' && /^[0-9a-f]{16}$/.test(text);
}

function parseRecord(bytes: Uint8Array): IdentityRecord {
  let record: IdentityRecord | null;
  try {
    record = decodeJson(bytes);
  } catch (cause) {
    throw damaged({ cause });
  }
  if (record && record.format > FORMAT_VERSION) {
    throw new StartupError(
      `The data folder has format ${record.format}, and this release reads formats up to ${FORMAT_VERSION}. ` +
        'Run the newer release that wrote it, or start with an empty folder.',
    );
  }
  if (!record || !isMemberId(record.id) || !Number.isSafeInteger(record.boot)) throw damaged();
  return record;
}

function damaged(options?: ErrorOptions): StartupError {
  return new StartupError(
    "The member's identity in the data folder is damaged. Start with an empty folder to join as a new member.",
    options,
  );
}
