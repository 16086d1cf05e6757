import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { freePorts, until } from '../../scripts/processes.ts';

const INSTALLATIONS = '/usr/lib/postgresql';
const NOBODY = 65534;

/** A real PostgreSQL on loopback, with its data in a temporary folder. */
export class PostgresServer {
  static readonly password = 'open/sesame@7';
  readonly port: number;
  readonly #folder = mkdtempSync(join(tmpdir(), 'tessera-postgres-'));
  /** PostgreSQL refuses to run as root. */
  readonly #account = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
  #process: ChildProcess | undefined;
  #databases = 0;
  readonly #killAtExit = () => void this.#process?.kill('SIGQUIT');

  static async start(): Promise<PostgresServer> {
    const server = new PostgresServer(await freePorts(1));
    try {
      await server.#initialise();
      await server.restart();
      return server;
    } catch (error) {
      await server.close();
      throw error;
    }
  }

  private constructor(port: number) {
    this.port = port;
    process.on('exit', this.#killAtExit);
  }

  get url(): string {
    return this.#urlOf('postgres');
  }

  /** Creates an empty database, and resolves to its URL. `options` are those of CREATE DATABASE. */
  async newDatabase(options = ''): Promise<string> {
    const name = `test_${++this.#databases}`;
    await sql(this.url, `CREATE DATABASE ${name} ${options}`);
    return this.#urlOf(name);
  }

  /** Keeps the data. A crash skips the checkpoint, and loses whatever was not yet written to the log. */
  async stop(how: 'cleanly' | 'crash' = 'cleanly'): Promise<void> {
    const child = this.#process;
    this.#process = undefined;
    if (child === undefined || child.exitCode !== null || child.signalCode !== null) return;
    child.kill(how === 'crash' ? 'SIGQUIT' : 'SIGINT');
    await once(child, 'exit');
  }

  /** Stops the server if it is running, starts it on the same port and data, and waits until it answers. */
  async restart(): Promise<void> {
    await this.stop();
    const args = ['-D', 'data', '-h', '127.0.0.1', '-p', `${this.port}`, '-k', ''];
    const child = spawn(program('postgres'), args, { ...this.#account, cwd: this.#folder, stdio: 'pipe' });
    this.#process = child;
    let output = '';
    child.stderr.on('data', (text) => {
      output = (output + text).slice(-4000);
    });
    await until(
      () => {
        if (child.exitCode !== null) throw new Error(`PostgreSQL ended:\n${output}`);
        return sql(this.url, 'SELECT 1').catch(() => false);
      },
      () => `PostgreSQL to answer:\n${output}`,
    );
  }

  /** Stops the server and deletes its data. */
  async close(): Promise<void> {
    await this.stop('crash');
    process.off('exit', this.#killAtExit);
    rmSync(this.#folder, { recursive: true, force: true });
  }

  async #initialise(): Promise<void> {
    writeFileSync(join(this.#folder, 'password'), PostgresServer.password);
    if (this.#account) for (const name of ['.', 'password']) chownSync(join(this.#folder, name), NOBODY, NOBODY);
    const args = '-D data -U tessera --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync';
    await promisify(execFile)(program('initdb'), args.split(' '), { ...this.#account, cwd: this.#folder });
  }

  #urlOf(database: string): string {
    return `postgres://tessera:${encodeURIComponent(PostgresServer.password)}@127.0.0.1:${this.port}/${database}`;
  }
}

/** Runs one statement on a connection of its own. */
export async function sql(url: string, text: string, values?: unknown[]) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

function program(name: string): string {
  const versions = existsSync(INSTALLATIONS) ? readdirSync(INSTALLATIONS).sort((a, b) => Number(b) - Number(a)) : [];
  const path = versions.map((version) => join(INSTALLATIONS, version, 'bin', name)).find(existsSync);
  if (path === undefined) throw new Error(`There is no ${name} under ${INSTALLATIONS}. Install Debian's postgresql.`);
  return path;
}
