import type { Address } from '../../proto/address.ts';
import { StartupError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { isLoopback } from '../../proto/loopback.ts';
import { didYouMean } from '../../proto/suggest.ts';
import type { Size } from '../../proto/units.ts';
import type { StoreFactory } from '../persistence/store.ts';
import { weaknessOf } from './cluster-secrets.ts';
import { type Declaration, declarations, type SettingName, settingNames } from './declarations.ts';
import { checkOAuthSettings } from './oauth-settings.ts';
import { readSecretFile } from './text-file.ts';
import { checkTlsSettings } from './tls-settings.ts';

export type LogLevel = 'debug' | 'info' | 'warn' | 'error' | 'silent';

export const BUILT_IN_STORES = ['local', 'postgres'];

/** What `startNode` takes. The shape of a plug-in is known only where the client is. */
export interface NodeOptions<Plugin = object> {
  /** What logs and member lists call this node. The host name by default, with the port if that is not 11222. */
  readonly name?: string;
  /** The address that both ports listen on; 127.0.0.1 by default. Any but loopback needs a secret and logins. */
  readonly host?: string;
  /** The port for gRPC and REST clients; 11222 by default. 0 picks a free one. */
  readonly port?: number;
  /** The TCP and UDP port for other members; 7800 by default. 0 picks a free one. */
  readonly clusterPort?: number;
  /** The address that others are told to use. `host` by default; for a wildcard, the first external address. */
  readonly advertiseHost?: string;
  /** The `host:port` of other members' cluster ports. The list may include this node. */
  readonly seeds?: readonly string[];
  /** How many members must meet before they form a new cluster; 1 by default. */
  readonly expect?: number;
  /** Where the node keeps its identity, caches, schemas and local stores. Without one it is a new member at each start. */
  readonly dataDir?: string;
  /** The most memory that entries may take. By default half of the container's or the machine's. */
  readonly maxMemory?: Size;
  /** The most memory that clients' requests and answers may take on their way. By default a sixteenth of all, from 128 MiB to 1 GiB. */
  readonly maxInFlight?: Size;
  /** How many connections clients may have to this node; 10,000 by default. */
  readonly maxConnections?: number;
  /** The database of caches whose store has the type `postgres`. */
  readonly postgresUrl?: string;
  readonly postgresUrlFile?: string;
  /** Shared stores of your own, by the `type` that caches name them by. Every member needs the same. */
  readonly stores?: Readonly<Record<string, StoreFactory>>;
  /** Modules with tasks and other code, or the paths or `file:` URLs of their files. Every member needs the same. */
  readonly plugins?: readonly (string | URL | Plugin)[];
  /** The rack or availability zone. Copies are spread over zones. */
  readonly zone?: string;
  /** The physical machine; the host name by default. Copies are spread over machines. */
  readonly machine?: string;
  /** Encrypts gossip and admits peers. Of several with commas between, the first is used and all are accepted. */
  readonly clusterSecret?: string;
  /** A file that holds `clusterSecret`, and that is read again when it changes. */
  readonly clusterSecretFile?: string;
  /** The path of the node's certificate, a PEM chain or PKCS#12. With it, the client port speaks only TLS. */
  readonly tlsCert?: string;
  /** The path of its key, unless `tlsCert` holds that too. */
  readonly tlsKey?: string;
  /** Opens encrypted keys and PKCS#12 files. */
  readonly tlsPassword?: string;
  /** A file that holds `tlsPassword`. */
  readonly tlsPasswordFile?: string;
  /** The path of the CAs that sign clients' certificates. With it, clients are asked for one. */
  readonly tlsClientCa?: string;
  /** Turns away every client without such a certificate. */
  readonly tlsRequireClientCert?: boolean;
  /** The path of the CAs that sign members' certificates. With it, members use mutual TLS. */
  readonly clusterCa?: string;
  /** The path of the certificate to show other members; `tlsCert` by default. */
  readonly clusterCert?: string;
  /** The path of its key, unless `clusterCert` holds that too. */
  readonly clusterKey?: string;
  /** The name of the first administrator; `admin` by default. */
  readonly adminUser?: string;
  /** Creates the first administrator if the cluster has no users, and turns `login` on. */
  readonly adminPassword?: string;
  readonly adminPasswordFile?: string;
  /** Lets clients log in with access tokens whose `iss` is this URL, and turns `login` on. */
  readonly oauthIssuer?: string;
  /** What their `aud` must hold. `oauthIssuer` needs it. */
  readonly oauthAudience?: string;
  /** The issuer's public keys. By default its OpenID discovery document says where they are. */
  readonly oauthJwksUrl?: string;
  /** The claim with the caller's name; `sub` by default. */
  readonly oauthNameClaim?: string;
  /** The claim with the caller's roles, which may be a dotted path; `roles` by default. */
  readonly oauthRolesClaim?: string;
  /** Makes clients log in even while the cluster has no users. The embedded grid itself may always do everything. */
  readonly login?: boolean;
  /** The file with the node's Kerberos keys. It needs the package `kerberos`, and a process can have only one. */
  readonly kerberosKeytab?: string;
  /** The services whose tickets are accepted, such as `HTTP/grid.example.com`; `HTTP` and `hotrod` on any host by default. */
  readonly kerberosServices?: readonly string[];
  /** Offers DIGEST to old clients, and keeps its weak hashes of the passwords that are set from then on. */
  readonly digest?: boolean;
  /** A file for the audit trail, as lines of JSON. Without one it goes to the ordinary log, where logins are needed. */
  readonly auditLog?: string;
  /** Allows a `host` other than loopback without `clusterSecret` or `login`. Whoever reaches a port can then change all data. */
  readonly insecure?: boolean;
  /** How long `close` may spend handing data to the other members; 60,000 by default. */
  readonly shutdownTimeoutMs?: number;
  /** `warn` by default. */
  readonly logLevel?: LogLevel;
}

/** A node's settings, checked and with the defaults filled in. */
export interface NodeSettings {
  readonly name: string;
  readonly host: string;
  readonly port: number;
  readonly clusterPort: number;
  readonly advertiseHost: string;
  readonly seeds: readonly Address[];
  readonly expect: number;
  readonly dataDir: string | undefined;
  readonly maxMemory: number;
  readonly maxInFlight: number;
  readonly maxConnections: number;
  readonly postgresUrl: string | undefined;
  readonly postgresUrlFile: string | undefined;
  /** Code, so only `startNode` can give it. */
  readonly stores: Readonly<Record<string, StoreFactory>>;
  /** Paths, and from `startNode` also URLs and modules. */
  readonly plugins: readonly (string | object)[];
  readonly zone: string;
  readonly machine: string;
  readonly clusterSecret: string;
  readonly clusterSecretFile: string | undefined;
  readonly adminUser: string;
  readonly adminPassword: string | undefined;
  readonly adminPasswordFile: string | undefined;
  readonly oauthIssuer: string | undefined;
  readonly oauthAudience: string | undefined;
  readonly oauthJwksUrl: string | undefined;
  readonly oauthNameClaim: string;
  readonly oauthRolesClaim: string;
  readonly login: boolean;
  readonly kerberosKeytab: string | undefined;
  readonly kerberosServices: readonly string[];
  readonly digest: boolean;
  readonly tlsCert: string | undefined;
  readonly tlsKey: string | undefined;
  readonly tlsPassword: string | undefined;
  readonly tlsPasswordFile: string | undefined;
  readonly tlsClientCa: string | undefined;
  readonly tlsRequireClientCert: boolean;
  readonly clusterCa: string | undefined;
  readonly clusterCert: string | undefined;
  readonly clusterKey: string | undefined;
  readonly auditLog: string | undefined;
  readonly insecure: boolean;
  readonly shutdownTimeoutMs: number;
  readonly logLevel: LogLevel;
}

/** An unchecked value for one setting. */
export interface Given {
  readonly name: SettingName;
  readonly value: unknown;
  /** The setting as the user spelt it and where, such as `The variable TESSERA_PORT`. It starts a sentence. */
  readonly origin: string;
}

export function resolveSettings(options: NodeOptions): NodeSettings {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new StartupError('The options of a node must be an object, such as { port: 11222 }.');
  }
  const { stores = {}, plugins = [], ...plain } = options;
  const given = Object.entries(plain).map(([key, value]): Given => {
    const name = settingNames.find((known) => known === key);
    if (name === undefined) throw unknownSetting(`option '${key}'`, key, [...settingNames, 'stores']);
    return { name, value, origin: `The option '${name}'` };
  });
  const settings = settle(given.filter(({ value }) => value !== undefined));
  return { ...settings, stores: checkStores(stores), plugins: checkPlugins(plugins) };
}

/** The last value given for a setting stands. The overridden ones are checked too, lest a mistake lie in wait. */
export function settle(given: readonly Given[]): NodeSettings {
  const values: { -readonly [Name in keyof NodeSettings]?: unknown } = { stores: {} };
  for (const setting of given) values[setting.name] = check(setting);
  const originOf = (name: SettingName): string | undefined => given.findLast((one) => one.name === name)?.origin;
  for (const name of settingNames.filter((it) => declarations[it].secret)) {
    const twin = `${name}File` as SettingName;
    const path = values[twin] as string | undefined;
    if (path === undefined) continue;
    if (originOf(name)) throw new StartupError(`${originOf(name)} is given, and so is a file with it. Keep one.`);
    values[name] = check({ name, value: readSecretFile(path), origin: `The text in ${path}` });
  }
  const settings = values as NodeSettings;
  for (const name of settingNames) values[name] ??= declarations[name].default(settings);

  const lacking = [
    ...(settings.clusterSecret ? [] : ['a secret for its peers (--cluster-secret-file)']),
    ...(settings.login ? [] : ['logins (--admin-password-file, or --login in a cluster that has users)']),
  ];
  if (!isLoopback(settings.host) && !settings.insecure && lacking.length > 0) {
    throw new StartupError(
      `${originOf('host')} is ${settings.host}, which is not a loopback address, so the node needs ` +
        `${lacking.join(' and ')}. On a network that you trust, 'insecure' (--insecure) lets it start without.`,
    );
  }
  const weakness = weaknessOf(settings.clusterSecret, settings.host);
  if (weakness && !settings.insecure) {
    throw new StartupError(`${originOf('clusterSecret') ?? `The text in ${settings.clusterSecretFile}`} ${weakness}`);
  }
  if (settings.adminPassword === undefined && originOf('adminUser')) {
    throw new StartupError(`${originOf('adminUser')} has no effect without a password (--admin-password-file).`);
  }
  if (settings.kerberosKeytab === undefined && originOf('kerberosServices')) {
    throw new StartupError(`${originOf('kerberosServices')} has no effect without a keytab (--kerberos-keytab).`);
  }
  if (settings.adminPassword !== undefined && !settings.login) {
    throw new StartupError(`${originOf('login')} is off, but a cluster with an administrator always asks for logins.`);
  }
  if (settings.port !== 0 && settings.port === settings.clusterPort) {
    throw new StartupError(
      `${originOf('clusterPort') ?? originOf('port')} makes the client port and the cluster port both ` +
        `${settings.port}. Give each its own.`,
    );
  }
  checkTlsSettings(settings, originOf);
  checkOAuthSettings(settings, originOf);
  return settings;
}

export function unknownSetting(description: string, spelling: string, known: readonly string[]): StartupError {
  const advice = didYouMean(spelling, known) || ` The settings are ${known.join(', ')}.`;
  return new StartupError(`Unknown ${description}.${advice}`);
}

function checkStores(stores: NodeSettings['stores']): NodeSettings['stores'] {
  if (typeof stores !== 'object' || stores === null || Object.values(stores).some((it) => typeof it !== 'function')) {
    throw new StartupError("The option 'stores' must give, for each name, a function that opens a Store.");
  }
  const taken = BUILT_IN_STORES.find((name) => Object.hasOwn(stores, name));
  if (taken) throw new StartupError(`The option 'stores' cannot use the name '${taken}', which is built in.`);
  return stores;
}

function checkPlugins(plugins: NodeSettings['plugins']): NodeSettings['plugins'] {
  const isSource = (it: unknown): boolean =>
    typeof it === 'string' ? it !== '' : typeof it === 'object' && it !== null && !(it instanceof Promise);
  if (Array.isArray(plugins) && plugins.length <= limits.plugins && Array.from(plugins).every(isSource)) return plugins;
  throw new StartupError(
    `The option 'plugins' must list up to ${limits.plugins} paths, or modules that have been awaited.`,
  );
}

function check({ name, value, origin }: Given): unknown {
  const { kind, secret }: Declaration<unknown> = declarations[name];
  const checked = kind.read(value);
  if (checked !== undefined) return checked;
  throw new StartupError(`${origin} must be ${kind.expected}${secret ? '' : `, not ${quote(value)}`}.`);
}

function quote(value: unknown): string {
  if (typeof value === 'string' && value.includes('-----BEGIN')) return 'the contents of a PEM file';
  if (typeof value === 'string') return JSON.stringify(value.length > 200 ? `${value.slice(0, 200)}…` : value);
  if (typeof value !== 'object' || value === null) return String(value);
  // What is nested under a setting by a slip of indentation could be the secret.
  if (!Array.isArray(value)) return 'an object';
  return `[${value
    .slice(0, 20)
    .map((item) => (Array.isArray(item) ? 'a list' : quote(item)))
    .join(', ')}]`;
}
