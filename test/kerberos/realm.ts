import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { vi } from 'vitest';
import { freePorts } from '../../scripts/processes.ts';

export const REALM = 'TESSERA.TEST';
export const AES = [
  'aes128-cts-hmac-sha1-96',
  'aes256-cts-hmac-sha1-96',
  'aes128-cts-hmac-sha256-128',
  'aes256-cts-hmac-sha384-192',
];
export const CAMELLIA = 'camellia128-cts-cmac';

/** MIT's KDC on loopback, with all its files in a temporary folder. It asks DNS nothing. */
export class Realm {
  readonly folder: string;
  readonly keytab: string;
  /** Keeps a program from the machine's own Kerberos files. Its ticket cache is empty. */
  readonly env: Record<string, string>;
  #kdc?: ChildProcess;

  static async start(): Promise<Realm> {
    const realm = new Realm(await mkdtemp(join(tmpdir(), 'tessera-kerberos-')));
    await realm.#start(await freePorts(1));
    return realm;
  }

  private constructor(folder: string) {
    this.folder = folder;
    this.keytab = join(folder, 'service.keytab');
    this.env = {
      // Debian keeps the KDC's programs off an ordinary user's PATH.
      PATH: `${process.env.PATH}:/usr/sbin`,
      KRB5_CONFIG: join(folder, 'krb5.conf'),
      KRB5_KDC_PROFILE: join(folder, 'krb5.conf'),
      KRB5CCNAME: `FILE:${join(folder, 'no-tickets')}`,
      KRB5_CLIENT_KTNAME: `FILE:${join(folder, 'no-keys')}`,
      KRB5RCACHEDIR: folder,
    };
  }

  async run(command: string, args: readonly string[], env = {}): Promise<string> {
    const options = { env: { ...process.env, ...this.env, ...env }, timeout: 45_000 };
    return (await promisify(execFile)(command, args, options)).stdout;
  }

  /** Gives the principal a new key of that type, which its sessions then have too, and adds it to a keytab. */
  async addKey(name: string, { keytab = this.keytab, type = AES[1] } = {}): Promise<void> {
    const queries = [
      `addprinc -randkey ${name}`,
      `setstr ${name} session_enctypes ${type}`,
      `ktadd -k ${keytab} -e ${type}:normal ${name}`,
    ];
    for (const query of queries) await this.run('kadmin.local', ['-q', query]);
  }

  /** Creates the user and runs kinit. Resolves to the variable that names the ticket cache. */
  async logIn(name: string, lifetime = '1h'): Promise<{ KRB5CCNAME: string }> {
    const keytab = join(this.folder, `${name}.keytab`);
    const cache = { KRB5CCNAME: `FILE:${join(this.folder, `${name}.tickets`)}` };
    await this.addKey(name, { keytab });
    await this.run('kinit', ['-k', '-t', keytab, '-l', lifetime, name], cache);
    return cache;
  }

  async stop(): Promise<void> {
    if (this.#kdc?.kill()) await once(this.#kdc, 'exit');
    await rm(this.folder, { recursive: true, force: true });
  }

  async #start(port: number): Promise<void> {
    await writeFile(this.env.KRB5_CONFIG, configuration(this.folder, port));
    await this.run('kdb5_util', ['create', '-s', '-P', 'the master password']);
    this.#kdc = spawn('krb5kdc', ['-n'], { env: { ...process.env, ...this.env }, stdio: 'ignore' });
    await vi.waitFor(() => this.logIn('probe'), { timeout: 20_000 });
  }
}

function configuration(folder: string, port: number): string {
  return `[libdefaults]
  default_realm = ${REALM}
  dns_lookup_kdc = false
  dns_lookup_realm = false
  dns_uri_lookup = false
  dns_canonicalize_hostname = false
  rdns = false
  qualify_shortname = ""
  udp_preference_limit = 1
  permitted_enctypes = ${[...AES, CAMELLIA].join(' ')}
[realms]
  ${REALM} = {
    kdc = 127.0.0.1:${port}
    kdc_listen = 127.0.0.1:${port}
    kdc_tcp_listen = 127.0.0.1:${port}
    database_name = ${folder}/principals
    key_stash_file = ${folder}/stash
  }
[logging]
  default = FILE:${folder}/kerberos.log
`;
}
