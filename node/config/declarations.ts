import { randomBytes } from 'node:crypto';
import { hostname, totalmem } from 'node:os';
import { DEFAULT_PORT } from '../../proto/address.ts';
import { limits } from '../../proto/limits.ts';
import { MIN_PASSWORD_LENGTH } from '../../proto/security/accounts.ts';
import { clusterSecrets } from './cluster-secrets.ts';
import { reachableHost } from './hosts.ts';
import {
  addresses,
  host,
  inFlightSize,
  type Kind,
  kerberosServices,
  oneOf,
  onOff,
  paths,
  postgresUrl,
  safeUrl,
  size,
  specificHost,
  text,
  wholeNumber,
} from './kinds.ts';
import type { NodeSettings } from './settings.ts';

export const DEFAULT_CLUSTER_PORT = 7800;

export type SettingName = Exclude<keyof NodeSettings, 'stores'>;

export interface Declaration<T> {
  readonly kind: Kind<T>;
  /** May use the settings declared before this one. */
  default(earlier: NodeSettings): T;
  /** The default in words, for help and the manual. */
  readonly defaultText: string;
  /** What it does, and what changing it gains and costs. */
  readonly about: string;
  /** The value never appears in a message. Each secret has a twin, whose name ends in `File`. */
  readonly secret?: true;
}

const MiB = 1024 * 1024;
const allMemory = (): number => Math.min(process.constrainedMemory() || Infinity, totalmem());
const port = wholeNumber('port', 0, 65_535);
const file = text('file', 1, 4096);
const label = (placeholder: string, min: number): Kind<string> => text(placeholder, min, limits.memberLabelLength);

export const path = text('file', 1, 4096);

function fileWith(secret: string): Declaration<string | undefined> {
  return { kind: path, default: () => undefined, defaultText: 'none', about: `A file that holds ${secret}.` };
}

/** Every setting of a node. Flags, variables, file keys and the manual's table all derive from this. */
export const declarations: { readonly [Name in SettingName]: Declaration<NodeSettings[Name]> } = {
  host: {
    kind: host,
    default: () => '127.0.0.1',
    defaultText: '127.0.0.1',
    about: 'The address that both ports listen on. Any but loopback needs clusterSecret and login, or else insecure.',
  },
  port: {
    kind: port,
    default: () => DEFAULT_PORT,
    defaultText: `${DEFAULT_PORT}`,
    about: 'The port for clients: gRPC and REST. 0 picks a free one.',
  },
  clusterPort: {
    kind: port,
    default: () => DEFAULT_CLUSTER_PORT,
    defaultText: `${DEFAULT_CLUSTER_PORT}`,
    about: 'The port for other members, TCP and UDP. 0 picks a free one, which suits a node that is not a seed.',
  },
  advertiseHost: {
    kind: specificHost,
    default: (earlier) => reachableHost(earlier.host),
    defaultText: 'host; for 0.0.0.0 or ::, the first external address',
    about: 'The address that members and clients are told to use. Set it behind NAT or with several interfaces.',
  },
  name: {
    kind: label('name', 1),
    default: (earlier) => defaultName(earlier.port),
    defaultText: `the host name, with the port if that is not ${DEFAULT_PORT}`,
    about: 'What logs and member lists call this node. It is only a label: the data folder holds the identity.',
  },
  seeds: {
    kind: addresses(DEFAULT_CLUSTER_PORT, limits.seeds),
    default: () => [],
    defaultText: 'none',
    about:
      'Cluster ports at which to find other members. The list may include this node, and a name may resolve to ' +
      'several. One that answers is enough; with more, a node can join while some are down.',
  },
  expect: {
    kind: wholeNumber('count', 1, limits.expectedMembers),
    default: () => 1,
    defaultText: '1',
    about:
      'How many members must meet before they form a new cluster. Give every founder the same number: too low ' +
      'and two groups can each form a cluster, too high and none forms.',
  },
  dataDir: {
    kind: text('folder', 1, 4096),
    default: () => undefined,
    defaultText: 'none',
    about:
      "Where the node keeps its identity, the cluster's caches and schemas, and the entries of caches with a local " +
      'store. Without one, nothing is written and the node is a new member at each start.',
  },
  maxMemory: {
    kind: size,
    default: () => Math.floor(allMemory() / 2),
    defaultText: "half of the container's limit, or of the machine's memory",
    about:
      'The most that entries may take, such as 4GB. At the limit, caches that may evict do so and the others refuse ' +
      'writes. The process needs about 150 MB and a quarter more. Lower it where nodes share a machine.',
  },
  maxInFlight: {
    kind: inFlightSize,
    default: () => Math.min(Math.max(Math.floor(allMemory() / 16), 128 * MiB), 1024 * MiB),
    defaultText: 'a sixteenth of that memory, from 128MiB to 1GiB',
    about:
      "The most that clients' requests and answers may take on their way. Past it the node pushes back or refuses. " +
      'More lets more large values travel at once, and under overload the process needs up to three times as much.',
  },
  maxConnections: {
    kind: wholeNumber('count', 1, 1_000_000),
    default: () => 10_000,
    defaultText: '10000',
    about:
      'How many connections clients may have. Calls on further ones are refused, except health probes. Keep it ' +
      "some thousands below the process's limit on open files.",
  },
  postgresUrl: {
    kind: postgresUrl,
    default: () => undefined,
    defaultText: 'none',
    about:
      'The database of caches whose store has the type postgres. Give every member the same. Other users of a ' +
      'machine can see a flag, so prefer the variable or the file.',
    secret: true,
  },
  postgresUrlFile: fileWith('postgresUrl'),
  plugins: {
    kind: paths(limits.plugins),
    default: () => [],
    defaultText: 'none',
    about:
      'ES modules with tasks and other code that clients call by name, as paths from the working folder. They run with ' +
      "all the node's rights. Give every member the same.",
  },
  zone: {
    kind: label('name', 0),
    default: () => '',
    defaultText: 'none',
    about:
      'The rack or availability zone. Copies are spread over zones, so that data outlives one, at the cost of a ' +
      'trip between zones for each write.',
  },
  machine: {
    kind: label('name', 0),
    default: () => hostname(),
    defaultText: 'the host name',
    about: 'The physical machine. Copies are spread over machines. Set it in containers, whose host names all differ.',
  },
  clusterSecret: {
    kind: clusterSecrets,
    default: () => '',
    defaultText: 'none',
    about:
      'Encrypts gossip, and keeps out peers that lack it. To rotate it, give several with commas or line breaks ' +
      'between: the node uses the first and accepts all. Other users of a machine can see a flag, so prefer the ' +
      'variable or the file.',
    secret: true,
  },
  clusterSecretFile: fileWith('clusterSecret. The node reads it again when it changes'),
  adminUser: {
    kind: text('name', 1, limits.userNameLength),
    default: () => 'admin',
    defaultText: 'admin',
    about: 'The name of the first administrator.',
  },
  adminPassword: {
    kind: text('password', MIN_PASSWORD_LENGTH, limits.passwordLength),
    default: () => undefined,
    defaultText: 'none',
    about:
      'The password of the first administrator, who is created only in a cluster that has no users. Other users of a ' +
      'machine can see a flag, so prefer the variable or the file.',
    secret: true,
  },
  adminPasswordFile: fileWith('adminPassword'),
  oauthIssuer: {
    kind: safeUrl,
    default: () => undefined,
    defaultText: 'none',
    about: 'Lets clients log in with access tokens from this issuer, spelt exactly as in their iss claim.',
  },
  oauthAudience: {
    kind: text('name', 1, 2048),
    default: () => undefined,
    defaultText: 'none',
    about:
      "What a token's aud claim must hold, so that one meant for another service is refused. oauthIssuer needs it.",
  },
  oauthJwksUrl: {
    kind: safeUrl,
    default: () => undefined,
    defaultText: "from the issuer's OpenID discovery document",
    about: "Where the issuer's public keys are. Set it if the node cannot reach the issuer under its own name.",
  },
  oauthNameClaim: {
    kind: text('claim', 1, 255),
    default: () => 'sub',
    defaultText: 'sub',
    about: "The claim with the caller's name, for the audit log and for errors.",
  },
  oauthRolesClaim: {
    kind: text('claim', 1, 255),
    default: () => 'roles',
    defaultText: 'roles',
    about: "The claim with the caller's roles, as a list or with spaces between. It may be a path: realm_access.roles.",
  },
  login: {
    kind: onOff,
    default: (earlier) => (earlier.adminPassword ?? earlier.oauthIssuer) !== undefined,
    defaultText: 'true with adminPassword or oauthIssuer',
    about: 'Makes clients log in from the start. Without it they have to as soon as the cluster has users.',
  },
  tlsCert: {
    kind: file,
    default: () => undefined,
    defaultText: 'none',
    about:
      "The node's certificate: a PEM chain or a PKCS#12 file. With it, the client port speaks only TLS. This and " +
      'the other TLS files are read again when they change.',
  },
  tlsKey: {
    kind: file,
    default: () => undefined,
    defaultText: 'the key in tlsCert',
    about: 'Its private key, in PEM.',
  },
  tlsPassword: {
    kind: text('password', 1, 1024),
    default: () => undefined,
    defaultText: 'none',
    about: "Opens the node's encrypted keys and PKCS#12 files.",
    secret: true,
  },
  tlsPasswordFile: fileWith('tlsPassword'),
  tlsClientCa: {
    kind: file,
    default: () => undefined,
    defaultText: 'none',
    about: "The CAs that sign clients' certificates, in PEM. With it, clients are asked for one.",
  },
  tlsRequireClientCert: {
    kind: onOff,
    default: () => false,
    defaultText: 'false',
    about: 'Turns away every client without such a certificate, health probes included.',
  },
  clusterCa: {
    kind: file,
    default: () => undefined,
    defaultText: 'none',
    about:
      "The CAs that sign members' certificates, in PEM. With it, members use mutual TLS, and each needs a " +
      'certificate for the name member.tessera.internal. Set it on every member or on none.',
  },
  clusterCert: {
    kind: file,
    default: () => undefined,
    defaultText: 'tlsCert',
    about: 'The certificate to show other members, if clients are shown another or use no TLS.',
  },
  clusterKey: {
    kind: file,
    default: () => undefined,
    defaultText: 'the key in clusterCert',
    about: 'Its private key, in PEM.',
  },
  auditLog: {
    kind: file,
    default: () => undefined,
    defaultText: 'none',
    about:
      'A file to which logins, refusals and administrative calls are appended as lines of JSON. Without one they go to ' +
      'the ordinary log, where logins are needed.',
  },
  kerberosKeytab: {
    kind: path,
    default: () => undefined,
    defaultText: 'none',
    about: "The file with the node's Kerberos keys. It turns on logins by Kerberos, which need the package 'kerberos'.",
  },
  kerberosServices: {
    kind: kerberosServices,
    default: () => ['HTTP', 'hotrod'],
    defaultText: 'HTTP,hotrod',
    about:
      'The services in the keytab whose tickets are accepted: HTTP for that service on any host, or ' +
      'HTTP/grid.example.com for one.',
  },
  digest: {
    kind: onOff,
    default: () => false,
    defaultText: 'false',
    about:
      'Offers DIGEST to old clients. Passwords that are set from then on are also kept as hashes that are quick to ' +
      'guess, and that are enough to log in with. Give every member the same.',
  },
  insecure: {
    kind: onOff,
    default: () => false,
    defaultText: 'false',
    about:
      'Allows a host other than loopback without clusterSecret or login. Whoever reaches a port can change all data.',
  },
  shutdownTimeoutMs: {
    kind: wholeNumber('ms', 0, 86_400_000),
    default: () => 60_000,
    defaultText: '60000',
    about:
      'How long a stopping node may spend handing its data to the others. A shorter time ends sooner, but can ' +
      'leave segments a copy short.',
  },
  logLevel: {
    kind: oneOf('level', ['debug', 'info', 'warn', 'error', 'silent']),
    default: () => 'warn',
    defaultText: 'info; warn in startNode',
    about: 'The least severe messages to log: debug, info, warn, error or silent.',
  },
};

export const settingNames = Object.keys(declarations) as SettingName[];

export const kebabCase = (name: string): string => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
export const flagOf = (name: SettingName): string => `--${kebabCase(name)}`;
export const variableOf = (name: SettingName): string =>
  `TESSERA_${kebabCase(name).replaceAll('-', '_').toUpperCase()}`;

/** Tells apart the nodes of one machine. A port that is yet to be picked cannot, so a random tag stands in. */
function defaultName(port: number): string {
  if (port === DEFAULT_PORT) return hostname();
  return `${hostname()}-${port === 0 ? randomBytes(3).toString('hex') : port}`;
}
