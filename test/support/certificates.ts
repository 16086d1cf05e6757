import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'vitest';
import { Authority, type CertificateRequest } from '../../node/security/tls/authority.ts';

/** A CA whose files are in a temporary folder. Call `remove` when the tests are done. */
export async function testCertificates() {
  const folder = mkdtempSync(join(tmpdir(), 'tessera-tls-'));
  const authority = await Authority.create();
  let files = 0;
  const save = (content: string | Uint8Array): string => {
    const path = join(folder, `${++files}.pem`);
    writeFileSync(path, content);
    return path;
  };
  const [ca, caFile] = [authority.cert, save(authority.cert)];

  /** A node's, for loopback, unless the request says otherwise. */
  const issue = async (request: Partial<CertificateRequest> = {}) => {
    const hosts = request.use === 'client' ? [] : ['localhost', '127.0.0.1', '::1'];
    const { cert, key } = await authority.issue({ name: 'node', use: 'node', hosts, days: 30, ...request });
    return { cert, key, certFile: save(cert), keyFile: save(key) };
  };
  return {
    folder,
    authority,
    ca,
    caFile,
    save,
    issue,
    /** Options of `startNode`: TLS on both ports, with client certificates asked for but not required. */
    async nodeOptions(request: Partial<CertificateRequest> = {}) {
      const { certFile, keyFile } = await issue(request);
      return { tlsCert: certFile, tlsKey: keyFile, tlsClientCa: caFile, clusterCa: caFile };
    },
    /** The `tls` option of `connect`, with a certificate for that name. */
    async clientOptions(name: string, request: Partial<CertificateRequest> = {}) {
      const { cert, key } = await issue({ name, use: 'client', ...request });
      return { ca, cert, key };
    },
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}

export type TestCertificates = Awaited<ReturnType<typeof testCertificates>>;

/** Part of a request for a certificate that has expired. */
export const EXPIRED = { from: new Date('2020-01-01'), days: 1 };

/** For tests that need what only the `openssl` command writes. */
export const withOpenssl = test.runIf(spawnSync('openssl', ['version']).status === 0);

/** The path of a PKCS#12 file with the certificate, its key and the CA. */
export function pkcs12(
  { caFile, save }: TestCertificates,
  { certFile, keyFile }: { certFile: string; keyFile: string },
  password: string,
  ...flags: string[]
): string {
  const files = ['-in', certFile, '-inkey', keyFile, '-certfile', caFile];
  return save(execFileSync('openssl', ['pkcs12', '-export', ...files, '-passout', `pass:${password}`, ...flags]));
}

/** A log that keeps its lines, each after its level. */
export function memoryLog() {
  const lines: string[] = [];
  const at = (level: string) => (_fields: object, message: string) => void lines.push(`${level}: ${message}`);
  return { lines, debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}
