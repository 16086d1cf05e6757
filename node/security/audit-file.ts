import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import type { Log } from '../../cluster/runtime/runtime.ts';
import type { Clock, Timer } from '../../proto/clock.ts';
import { messageOf, StartupError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { Signal } from '../../proto/signal.ts';
import { waitFor } from '../../proto/wait.ts';
import { type AuditEvent, type AuditRecord, type AuditSink, isRoutine } from './audit.ts';

const FORMAT = 1;
const RETRY_MS = 1000;
const COMPLAIN_EVERY_MS = 60_000;
const CLOSE_GRACE_MS = 5000;
const NEWLINE = 0x0a;
/** Without waiting, a pipe that nobody reads fails as a full disk does, and holds no thread. */
const APPEND = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK;

const openToAppend = (path: string): Promise<FileHandle> => open(path, APPEND, 0o600);

/** Appends a line of JSON for each event. It opens the file anew for each batch, so rotation needs no signal. */
export class AuditFile implements AuditSink {
  readonly #path: string;
  readonly #node: string;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #rested = new Signal();
  /** They stay here until they are written whole. */
  readonly #lines: Buffer[] = [];
  #bytes = 0;
  #dropped = 0;
  /** The file ends in part of a line. */
  #torn = false;
  #writing = false;
  #retry: Timer | undefined;
  #complainedAt: number | undefined;
  #closed = false;

  static async open(path: string, node: string, clock: Clock, log: Log): Promise<AuditFile> {
    try {
      await (await openToAppend(path)).close();
    } catch (error) {
      const reason = (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'its folder is missing' : messageOf(error);
      throw new StartupError(`Cannot write the audit log ${path}: ${reason}.`);
    }
    return new AuditFile(path, node, clock, log);
  }

  private constructor(path: string, node: string, clock: Clock, log: Log) {
    this.#path = path;
    this.#node = node;
    this.#clock = clock;
    this.#log = log;
  }

  write(record: AuditRecord): void {
    if (this.#closed) return;
    const line = this.#lineOf(record);
    // Half of the backlog is kept for what only the trusted can bring about.
    const room = limits.auditBacklogBytes / (record.outcome === 'succeeded' && !isRoutine(record) ? 1 : 2);
    if (this.#bytes + line.length > room) this.#dropped += record.count ?? 1;
    else this.#enqueue(line);
    if (this.#retry === undefined) void this.#drain();
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#retry?.cancel();
    void this.#drain();
    await waitFor(this.#clock, this.#rested, () => !this.#writing, CLOSE_GRACE_MS);
    const lost = this.#lines.length + this.#dropped;
    if (lost > 0) this.#log.error({ file: this.#path, lost }, 'Stopping with events that the audit log did not take');
  }

  #lineOf(record: Partial<Record<keyof AuditEvent | 'count', unknown>>): Buffer {
    const time = new Date(this.#clock.wall()).toISOString();
    return Buffer.from(`${JSON.stringify({ format: FORMAT, time, node: this.#node, ...record })}\n`);
  }

  #enqueue(line: Buffer): void {
    this.#lines.push(line);
    this.#bytes += line.length;
  }

  async #drain(): Promise<void> {
    if (this.#writing) return;
    this.#writing = true;
    this.#retry = undefined;
    try {
      while (this.#lines.length > 0) {
        await this.#append();
        if (this.#dropped > 0) this.#enqueue(this.#lineOf({ action: 'dropped', count: this.#dropped }));
        this.#dropped = 0;
      }
      if (this.#complainedAt !== undefined) this.#log.warn({ file: this.#path }, 'The audit log takes events again');
      this.#complainedAt = undefined;
    } catch (error) {
      this.#complain(error);
      if (!this.#closed) this.#retry = this.#clock.after(RETRY_MS, () => void this.#drain());
    }
    this.#writing = false;
    this.#rested.emit();
  }

  /** A write may be short. A line that it cut is written again whole, on a line of its own. */
  async #append(): Promise<void> {
    const file = await openToAppend(this.#path);
    const skipped = this.#torn ? 1 : 0;
    const batch = Buffer.concat([Buffer.alloc(skipped, NEWLINE), ...this.#lines]);
    let written = 0;
    try {
      while (written < batch.length) written += (await file.write(batch, written)).bytesWritten;
    } finally {
      if (written > 0) this.#torn = batch[written - 1] !== NEWLINE;
      this.#forget(written - skipped);
      await file.close();
    }
  }

  #forget(bytes: number): void {
    let count = 0;
    for (let left = bytes; count < this.#lines.length && left >= this.#lines[count]!.length; count++) {
      left -= this.#lines[count]!.length;
      this.#bytes -= this.#lines[count]!.length;
    }
    this.#lines.splice(0, count);
  }

  #complain(error: unknown): void {
    const now = this.#clock.now();
    if (this.#complainedAt !== undefined && now - this.#complainedAt < COMPLAIN_EVERY_MS) return;
    this.#complainedAt = now;
    this.#log.error(
      { file: this.#path, cause: messageOf(error), waiting: this.#lines.length, dropped: this.#dropped },
      'Cannot write the audit log. Events wait in memory while there is room',
    );
  }
}
