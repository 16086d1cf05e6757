import { resolve } from 'node:path';
import { StartupError, UnauthenticatedError } from '../../../proto/errors.ts';
import { type KerberosPackage, loadKerberos } from '../../../proto/security/kerberos.ts';
import type { NodeSettings } from '../../config/settings.ts';
import { Context } from './context.ts';
import { isAes } from './key.ts';
import { type KeytabEntry, readKeytab } from './keytab.ts';
import { parseRequest } from './tokens.ts';

const REASON_LENGTH = 300;

export interface Accepted {
  /** Such as `alice@EXAMPLE.COM`. */
  readonly principal: string;
  /** The token that proves the service to the client, if it asked for one. */
  readonly reply: Buffer | undefined;
  readonly context: Context;
}

/** The library takes its keytab from the environment, so the nodes of one process share it. */
const open = new Set<Acceptor>();

/** Has the system's Kerberos library judge tickets. It checks keys, times and replays, and never calls the KDC. */
export class Acceptor {
  readonly #library: KerberosPackage;
  readonly #path: string;
  readonly #services: readonly string[];

  /** Undefined, and the package is not loaded, unless the settings name a keytab. */
  static async open({
    kerberosKeytab: keytab,
    kerberosServices: services,
  }: NodeSettings): Promise<Acceptor | undefined> {
    if (keytab === undefined) return undefined;
    const acceptor = new Acceptor(loadKerberos(StartupError), resolve(keytab), services);
    const { KRB5RCACHENAME: replayCache = '', KRB5RCACHETYPE: replayCacheType } = process.env;
    if (replayCache.startsWith('none:') || replayCacheType === 'none') {
      throw new StartupError(
        'KRB5RCACHENAME or KRB5RCACHETYPE turns off the cache that refuses replayed tickets. Unset it.',
      );
    }
    await acceptor.#checkKeytab();
    const other = [...open].find((it) => it.#path !== acceptor.#path);
    if (other) throw new StartupError(`A process has one keytab, and another node in this one uses ${other.#path}.`);
    open.add(acceptor);
    const name = `FILE:${acceptor.#path}`;
    if (process.env.KRB5_KTNAME !== name) process.env.KRB5_KTNAME = name;
    return acceptor;
  }

  private constructor(library: KerberosPackage, path: string, services: readonly string[]) {
    this.#library = library;
    this.#path = path;
    this.#services = services;
  }

  /** The keytab is read each time, so new keys need no restart. */
  async accept(token: Buffer): Promise<Accepted> {
    const request = parseRequest(token);
    // Without a name it tries every key in the keytab, and tells whose it was.
    const server = await this.#library.initializeServer('').catch(refuse);
    const reply = await server.step(token.toString('base64')).catch(refuse);
    const keys = (await readKeytab(this.#path).catch(refuse)).filter(
      ({ name, realm }) => `${name}@${realm}` === server.targetName,
    );
    if (!keys.some((key) => this.#serves(key))) {
      throw new UnauthenticatedError(`The ticket is for ${server.targetName}, which is not among kerberosServices.`);
    }
    return {
      principal: server.username,
      reply: reply ? Buffer.from(reply, 'base64') : undefined,
      context: new Context(request, keys),
    };
  }

  close(): void {
    open.delete(this);
  }

  async #checkKeytab(): Promise<void> {
    const keys = await readKeytab(this.#path).catch((error: Error) => {
      throw new StartupError(`Cannot read the keytab ${this.#path}. ${error.message}`);
    });
    const usable = keys.filter(({ type }) => isAes(type));
    if (usable.some((key) => this.#serves(key))) return;
    const names = [...new Set(usable.map(({ name }) => name))].slice(0, 10).join(', ');
    throw new StartupError(
      `The keytab ${this.#path} has no AES key for ${this.#services.join(' or ')}. ` +
        (names ? `It has some for ${names}: name one in kerberosServices.` : "Add one with kadmin's ktadd."),
    );
  }

  #serves({ name }: KeytabEntry): boolean {
    return this.#services.some(
      (service) => name === service || (!service.includes('/') && name.startsWith(`${service}/`)),
    );
  }
}

/** The library's message may quote a name from the token, at any length. */
function refuse({ message }: Error): never {
  const reason = message.replace(/^Unspecified GSS failure[^:]*: /, '').slice(0, REASON_LENGTH);
  throw new UnauthenticatedError(`Kerberos refuses the ticket: ${reason}`);
}
