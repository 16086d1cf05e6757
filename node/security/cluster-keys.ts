import { stat } from 'node:fs/promises';
import { ClusterKey, Keyring } from '../../cluster/keyring.ts';
import type { Log } from '../../cluster/runtime/runtime.ts';
import { messageOf, StartupError } from '../../proto/errors.ts';
import { clusterSecrets, splitSecrets, weaknessOf } from '../config/cluster-secrets.ts';
import type { NodeSettings } from '../config/settings.ts';
import { readSecretFile } from '../config/text-file.ts';

/** Polling, unlike a watch, also sees a symbolic link that is swapped, as Kubernetes does it. */
const POLL_MS = 1000;

type Settings = Pick<NodeSettings, 'clusterSecret' | 'clusterSecretFile' | 'host' | 'insecure'>;

/** Makes the node's keyring from its secrets, and keeps it in step with their file if they came from one. */
export class ClusterKeys {
  readonly keyring: Keyring;
  readonly #settings: Settings;
  readonly #log: Log;
  #secrets: string;
  /** States of the file: at the last look, and when it was last read. */
  #seen: string | undefined;
  #loaded: string | undefined;
  #complaint: string | undefined;
  #timer: NodeJS.Timeout | undefined;

  static async open(settings: Settings, log: Log): Promise<ClusterKeys> {
    return new ClusterKeys(settings, log, new Keyring(await keysOf(settings.clusterSecret)));
  }

  private constructor(settings: Settings, log: Log, keyring: Keyring) {
    this.keyring = keyring;
    this.#settings = settings;
    this.#log = log;
    this.#secrets = settings.clusterSecret;
    this.#warnOfWeakness();
    if (settings.clusterSecretFile === undefined) return;
    this.#timer = setTimeout(() => void this.look().then(() => this.#timer?.refresh()), POLL_MS).unref();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  /** Acts on what two looks in a row have found, since a file that is half written can look whole. */
  async look(): Promise<void> {
    const path = this.#settings.clusterSecretFile!;
    try {
      const state = await stateOf(path);
      const steady = state === this.#seen;
      this.#seen = state;
      if (state === undefined || !steady || state === this.#loaded) return;
      await this.#load(path);
      this.#loaded = state;
      this.#complaint = undefined;
    } catch (error) {
      const complaint = `${messageOf(error)} The node keeps the cluster secrets that it has.`;
      if (complaint !== this.#complaint) this.#log.error({ file: path }, complaint);
      this.#complaint = complaint;
    }
  }

  async #load(path: string): Promise<void> {
    const { host, insecure } = this.#settings;
    const secrets = clusterSecrets.read(readSecretFile(path));
    if (secrets === undefined) throw new StartupError(`The text in ${path} must be ${clusterSecrets.expected}.`);
    if (secrets === this.#secrets) return;
    const weakness = weaknessOf(secrets, host);
    if (weakness && !insecure) throw new StartupError(`The text in ${path} ${weakness}`);
    const keys = await keysOf(secrets);
    if (this.#timer === undefined) return;
    this.#secrets = secrets;
    this.keyring.replace(keys);
    this.#log.info({ file: path, secrets: keys.length }, 'The cluster secrets were reloaded.');
    this.#warnOfWeakness();
  }

  #warnOfWeakness(): void {
    const weakness = weaknessOf(this.#secrets, this.#settings.host);
    if (weakness) this.#log.warn({}, `The setting 'clusterSecret' ${weakness}`);
  }
}

/** Differs after any write. A pipe has none: it can be read only once, and opening it again would block. */
async function stateOf(path: string): Promise<string | undefined> {
  // Reading a file that is out of reach will say why.
  const stats = await stat(path).catch(() => undefined);
  if (stats === undefined) return 'out of reach';
  return stats.isFile() ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : undefined;
}

async function keysOf(value: string): Promise<ClusterKey[]> {
  const keys: ClusterKey[] = [];
  // One at a time, since each takes 32 MiB and one of the threads that the disk needs too.
  for (const secret of splitSecrets(value)) keys.push(await ClusterKey.stretch(secret));
  return keys.length > 0 ? keys : [ClusterKey.none];
}
