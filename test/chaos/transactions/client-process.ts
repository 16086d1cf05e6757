import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { until } from '../../../scripts/processes.ts';
import type { Journal } from '../journal.ts';
import type { Host } from '../network/network.ts';
import type { ClientSite } from '../trial.ts';
import type { Moment, News, Order, Program, Reply, Terms } from './protocol.ts';

const PROGRAM = fileURLToPath(new URL('client-main.js', import.meta.url));
const READY_TIMEOUT_MS = 90_000;
/** What a client said just before it froze may still be in the pipe. */
const LAST_WORDS_MS = 50;

/** One client-main.ts, which keeps its address and log across restarts. */
export class ClientProcess {
  readonly name: Host;
  /** How often it has been frozen in mid-commit, whether to be killed or not. */
  interruptedCommits = 0;
  readonly #args: readonly string[];
  readonly #log: number;
  readonly #journal: Journal;
  readonly #waiting = new Map<number, (reply: Reply) => void>();
  #child: ChildProcess | undefined;
  #state: 'down' | 'starting' | 'ready' = 'down';
  #orders = 0;

  constructor({ name, address, servers }: ClientSite, logFolder: string, journal: Journal) {
    this.name = name;
    this.#args = [PROGRAM, address, ...servers];
    this.#log = openSync(join(logFolder, `${name}.log`), 'w');
    this.#journal = journal;
    // A frozen process would not notice that the harness has gone.
    process.on('exit', () => this.#child?.kill('SIGKILL'));
  }

  get ready(): boolean {
    return this.#state === 'ready';
  }

  get underWay(): number {
    return this.#waiting.size;
  }

  start(): void {
    const child = spawn(process.execPath, this.#args, { stdio: ['ignore', this.#log, this.#log, 'ipc'] });
    child.on('message', (news: News) => this.#hear(news));
    child.on('close', (code, signal) => {
      if (this.#state !== 'down') this.#journal.fail(`${this.name} exited by itself (${signal ?? code}). See its log.`);
      this.#state = 'down';
      for (const id of this.#waiting.keys()) this.#settle(id, { outcome: 'unknown', error: 'The client died.' });
    });
    this.#child = child;
    this.#state = 'starting';
  }

  async untilReady(): Promise<void> {
    await until(
      () => this.#state !== 'starting',
      () => `${this.name} to connect`,
      READY_TIMEOUT_MS,
    );
    if (!this.ready) throw new Error(`${this.name} is not running.`);
  }

  /** It must be ready. */
  run(program: Program, input: unknown, terms: Terms): Promise<Reply> {
    const id = this.#orders++;
    this.#send({ type: 'run', id, program, input, terms });
    return new Promise((resolve) => this.#waiting.set(id, resolve));
  }

  /** Resolves once it is frozen, to the words for when that was. */
  async freezeAt(moment: Moment): Promise<string> {
    const before = this.interruptedCommits;
    this.#send({ type: 'freeze', moment });
    await until(
      () => readFileSync(`/proc/${this.#child!.pid}/stat`, 'utf8').includes(') T '),
      () => `${this.name} to freeze`,
    );
    await delay(LAST_WORDS_MS);
    return this.interruptedCommits > before ? moment : 'at no particular moment';
  }

  resume(): void {
    this.#child?.kill('SIGCONT');
  }

  /** The calls that it was making end with an unknown outcome. */
  async kill(): Promise<void> {
    this.#state = 'down';
    if (this.#child?.kill('SIGKILL')) await once(this.#child, 'close');
  }

  #hear(news: News): void {
    switch (news.type) {
      case 'ready':
        if (this.#state === 'starting') this.#state = 'ready';
        break;
      case 'reply':
        this.#settle(news.id, news.reply);
        break;
      case 'reached the moment':
        this.interruptedCommits++;
        break;
      case 'problem':
        this.#journal.fail(`${this.name}: ${news.problem}`);
        break;
    }
  }

  /** A send fails only if the process has died, and then its calls are settled anyway. */
  #send(order: Order): void {
    this.#child!.send(order, () => {});
  }

  #settle(id: number, reply: Reply): void {
    this.#waiting.get(id)?.(reply);
    this.#waiting.delete(id);
  }
}
