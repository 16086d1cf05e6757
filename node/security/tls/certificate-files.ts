import { createHash, type X509Certificate } from 'node:crypto';
import type { Log } from '../../../cluster/runtime/runtime.ts';
import type { LiveCredentials } from '../../../cluster/runtime/tls-acceptor.ts';
import { messageOf, StartupError } from '../../../proto/errors.ts';
import { Signal } from '../../../proto/signal.ts';
import { type Credentials, credentialsOf, type Materials } from '../../../proto/tls/credentials.ts';
import { readMaterial } from '../../../proto/tls/files.ts';
import { flaw } from '../../../proto/tls/pem.ts';

const POLL_MS = 1000;
const DAY_MS = 86_400_000;
const WARNING_MS = 30 * DAY_MS;
/** Tools commonly renew with a third of the lifetime left, and a node that they look after should stay quiet. */
const WARNING_SHARE = 1 / 5;

export interface NamedFile {
  readonly path: string;
  readonly flag: string;
}

export interface CertificateSettings {
  readonly cert: NamedFile;
  readonly key: NamedFile | undefined;
  readonly ca: NamedFile | undefined;
  readonly password: string | undefined;
  /** Completes "The certificate …", if it will not do for this port. */
  unfit?(certificate: X509Certificate): string | undefined;
}

interface Reading {
  readonly materials: Materials;
  readonly digest: string;
}

/**
 * One port's certificate, key and CAs, kept in step with their files. It compares contents, because file events and
 * times miss a swapped symbolic link, a bind mount or a network disk.
 */
export class CertificateFiles implements LiveCredentials {
  readonly distrusted = new Signal();
  current: Credentials;
  readonly #settings: CertificateSettings;
  readonly #log: Log;
  #loadedDigest: string;
  /** The digest that the last look found, or its complaint. */
  #lastSeen: string;
  #complaint: string | undefined;
  #nextReminder = 0;
  #timer: NodeJS.Timeout | undefined;

  /** Fails with a `StartupError`. */
  static async open(settings: CertificateSettings, log: Log): Promise<CertificateFiles> {
    try {
      return new CertificateFiles(settings, await read(settings), log);
    } catch (error) {
      throw new StartupError(messageOf(error));
    }
  }

  private constructor(settings: CertificateSettings, { materials, digest }: Reading, log: Log) {
    this.#settings = settings;
    this.#log = log;
    this.current = this.#check(materials);
    this.#loadedDigest = this.#lastSeen = digest;
    this.#remindOfExpiry();
  }

  watch(): void {
    this.#timer = setTimeout(() => void this.look().then(() => this.#timer?.refresh()), POLL_MS).unref();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  /** Acts on what two looks in a row have found, since a chain or a bundle that is half written can look whole. */
  async look(): Promise<void> {
    const reading = await read(this.#settings).catch(messageOf);
    const seen = typeof reading === 'string' ? reading : reading.digest;
    const steady = seen === this.#lastSeen;
    this.#lastSeen = seen;
    if (seen === this.#loadedDigest) this.#complaint = undefined;
    else if (steady && typeof reading === 'string') this.#complain(reading);
    else if (steady && typeof reading !== 'string') this.#load(reading);
    this.#remindOfExpiry();
  }

  #load({ materials, digest }: Reading): void {
    const { authorities: before = [] } = this.current;
    try {
      this.current = this.#check(materials);
    } catch (error) {
      this.#complain(messageOf(error));
      return;
    }
    this.#loadedDigest = digest;
    this.#nextReminder = 0;
    const { certificate, authorities = [] } = this.current;
    const expires = new Date(certificate!.validTo).toISOString();
    this.#log.info({ file: this.#settings.cert.path, expires }, 'The TLS files were reloaded.');
    const kept = new Set(authorities.map(({ fingerprint256 }) => fingerprint256));
    if (before.some(({ fingerprint256 }) => !kept.has(fingerprint256))) this.distrusted.emit();
  }

  #check(materials: Materials): Credentials {
    const credentials = credentialsOf(materials);
    const fault = this.#settings.unfit?.(credentials.certificate!);
    if (fault) throw flaw(`The certificate in ${materials.cert!.name} ${fault}.`);
    return credentials;
  }

  #complain(complaint: string): void {
    if (complaint !== this.#complaint) this.#log.warn({}, `${complaint} The earlier TLS files stay in use.`);
    this.#complaint = complaint;
  }

  /** Daily, and at the moment itself. Of the CAs only the last to expire counts, as a bundle may keep retired ones. */
  #remindOfExpiry(): void {
    const now = Date.now();
    if (now < this.#nextReminder) return;
    const { cert, ca } = this.#settings;
    const endOf = ({ validTo }: X509Certificate): number => Date.parse(validTo);
    const lastAuthority = [...(this.current.authorities ?? [])].sort((a, b) => endOf(a) - endOf(b)).at(-1);
    this.#nextReminder = now + DAY_MS;
    for (const [certificate, file] of [
      [this.current.certificate, cert],
      [lastAuthority, ca],
    ] as const) {
      if (certificate === undefined || file === undefined) continue;
      const end = endOf(certificate);
      const due = end - Math.min(WARNING_MS, (end - Date.parse(certificate.validFrom)) * WARNING_SHARE);
      const [what, when] = [`The certificate in ${file.path} (${file.flag})`, new Date(end).toISOString()];
      if (now >= end) this.#log.error({}, `${what} expired on ${when}, so every handshake fails. Replace the file.`);
      else if (now >= due) this.#log.warn({}, `${what} expires on ${when}. Replace the file; it needs no restart.`);
      this.#nextReminder = Math.min(this.#nextReminder, ...[due, end].filter((moment) => moment > now));
    }
  }
}

async function read(settings: CertificateSettings): Promise<Reading> {
  const hash = createHash('sha256');
  const take = async (file: NamedFile | undefined) => {
    const material = file && (await readMaterial(file.path, file.flag));
    if (material) hash.update(`${material.content.length}:`).update(material.content);
    return material;
  };
  const materials: Materials = {
    cert: await take(settings.cert),
    key: await take(settings.key),
    ca: await take(settings.ca),
    password: settings.password,
    passwordName: '--tls-password',
  };
  return { materials, digest: hash.digest('hex') };
}
