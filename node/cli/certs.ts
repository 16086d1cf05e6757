import { existsSync } from 'node:fs';
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { domainToASCII } from 'node:url';
import { InvalidArgumentError, messageOf } from '../../proto/errors.ts';
import { readMaterial } from '../../proto/tls/files.ts';
import { specificHost } from '../config/kinds.ts';
import { Authority, type CertificateRequest, type KeyPair } from '../security/tls/authority.ts';
import { print } from './terminal.ts';

const CA = 'ca';
const LOOPBACK = ['localhost', '127.0.0.1', '::1'];
/** It becomes a file's name, and a common name holds 64 characters. */
const NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_.@+-]{0,63}$/u;

export interface CertsFlags {
  readonly dir: string;
  /** Each is `name` or `name=host,…`. */
  readonly node?: readonly string[];
  readonly client?: readonly string[];
  readonly days: number;
  readonly overwrite?: boolean;
}

/** `tessera certs`. It checks everything before it writes anything. */
export async function certs({ dir, node = [], client = [], days, overwrite }: CertsFlags): Promise<void> {
  const nodes = node.length + client.length === 0 ? ['node'] : node;
  const requests = [
    ...nodes.map((flag) => nodeRequest(flag, days)),
    ...client.map((name): CertificateRequest => ({ name, use: 'client', days })),
  ];
  checkNames(requests.map(({ name }) => name));
  const taken = requests.flatMap(({ name }) => Object.values(pathsOf(dir, name))).find((path) => existsSync(path));
  if (taken && !overwrite) {
    throw new InvalidArgumentError(`${taken} exists, so nothing was written. To replace it, add --overwrite.`);
  }

  const ca = pathsOf(dir, CA);
  const reused = existsSync(ca.cert) || existsSync(ca.key);
  const authority = reused
    ? await Authority.open(await readMaterial(ca.cert, '--dir'), await readMaterial(ca.key, '--dir'))
    : await Authority.create();
  if (!reused) await save(dir, CA, authority);
  print([`${reused ? 'Using the' : 'Made a development'} CA in ${ca.cert}. Keep ${ca.key} to yourself.`]);

  for (const request of requests) {
    await save(dir, request.name, await authority.issue(request));
    print(['', ...usageOf(request, dir)]);
  }
  if (nodes.length > 0) print(['', 'A client without a certificate:', `  tessera status --ca ${quoted(ca.cert)}`]);
}

function nodeRequest(flag: string, days: number): CertificateRequest {
  const [, name = '', list] = /^([^=]*)(?:=(.*))?$/s.exec(flag)!;
  const hosts = list?.split(',').map((given) => {
    const [, wildcard = '', rest = ''] = /^(\*\.)?(.*)$/s.exec(given.trim())!;
    const host = specificHost.read(rest) ?? specificHost.read(domainToASCII(rest));
    if (host !== undefined) return wildcard + host;
    throw new InvalidArgumentError(`The host '${given}' in --node must be ${specificHost.expected}.`);
  });
  return { name, use: 'node', hosts: [...new Set([...(hosts ?? []), ...LOOPBACK])], days };
}

function checkNames(names: readonly string[]): void {
  // Some disks ignore case.
  const files = new Set(Object.values(pathsOf('', CA)));
  for (const name of names) {
    if (!NAME.test(name)) {
      throw new InvalidArgumentError(`The name '${name}' must be 1 to 64 letters, digits and the marks _ . @ + -`);
    }
    for (const path of Object.values(pathsOf('', name.toLowerCase()))) {
      if (files.has(path)) throw new InvalidArgumentError(`Two would share the file ${path}. Rename '${name}'.`);
      files.add(path);
    }
  }
}

function pathsOf(dir: string, name: string): { cert: string; key: string } {
  return { cert: join(dir, `${name}.pem`), key: join(dir, `${name}-key.pem`) };
}

async function save(dir: string, name: string, { cert, key }: KeyPair): Promise<void> {
  const paths = pathsOf(dir, name);
  try {
    await mkdir(dir, { recursive: true });
    await replace(paths.key, key, 0o600);
    await replace(paths.cert, cert, 0o644);
  } catch (error) {
    throw new InvalidArgumentError(`Cannot write to ${dir}: ${messageOf(error)}. Choose another folder with --dir.`);
  }
}

/** Through a new file, so that a running node reads no half of one, and a key never inherits a looser mode. */
async function replace(path: string, content: string, mode: number): Promise<void> {
  const temporary = `${path}.${process.pid}.tmp`;
  try {
    await writeFile(temporary, content, { mode, flag: 'wx' });
    await rename(temporary, path);
  } finally {
    await rm(temporary, { force: true });
  }
}

function usageOf({ name, use, hosts = [] }: CertificateRequest, dir: string): string[] {
  const [ca, cert, key] = [pathsOf(dir, CA).cert, pathsOf(dir, name).cert, pathsOf(dir, name).key].map(quoted);
  if (use === 'client') {
    return [
      `The client ${name}, for nodes that have --tls-client-ca ${ca}:`,
      `  tessera status --ca ${ca} --cert ${cert} --cert-key ${key}`,
    ];
  }
  return [
    `The node ${name}, at ${hosts.join(', ')}:`,
    `  tessera serve --tls-cert ${cert} --tls-key ${key} --cluster-ca ${ca}`,
  ];
}

function quoted(path: string): string {
  return /^[\w./:\\@+-]+$/.test(path) ? path : `"${path}"`;
}
