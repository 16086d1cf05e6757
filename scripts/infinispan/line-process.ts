import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';

const LOG_TAIL_CHARACTERS = 8000;

/** The process answered a command with an error, and goes on running. */
export class CommandError extends Error {}

/**
 * A program that answers each line of JSON on its standard input with a line that holds a `result` or an `error`. It
 * ends when that input closes, so it cannot outlive this process.
 */
export class LineProcess {
  readonly #name: string;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #lines: AsyncIterator<string>;
  readonly #closed: Promise<unknown>;
  #log = '';

  constructor(name: string, command: string, args: readonly string[]) {
    this.#name = name;
    this.#child = spawn(command, args);
    this.#closed = new Promise((resolve) => this.#child.on('close', resolve));
    this.#lines = createInterface(this.#child.stdout)[Symbol.asyncIterator]();
    const note = (text: unknown): void => {
      this.#log = `${this.#log}${text}`.slice(-LOG_TAIL_CHARACTERS);
    };
    for (const source of [this.#child, this.#child.stdin]) source.on('error', note);
    this.#child.stderr.on('data', note);
  }

  get pid(): number {
    return this.#child.pid!;
  }

  call<Result = void>(op: string, fields: object = {}): Promise<Result> {
    this.#child.stdin.write(`${JSON.stringify({ op, ...fields })}\n`);
    return this.nextResult();
  }

  async nextResult<Result>(): Promise<Result> {
    const line = await this.#lines.next();
    if (line.done) {
      await this.#closed;
      throw new Error(`${this.#name} ended:\n${this.#log}`);
    }
    const { result, error } = JSON.parse(line.value);
    if (error !== undefined) throw new CommandError(error);
    return result;
  }

  async stop(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.#closed;
  }
}
