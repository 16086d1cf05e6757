import { createPrivateKey, X509Certificate } from 'node:crypto';
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { type NodeOptions, resolveSettings } from '../../../../../node/config/settings.ts';
import type { CertificateFiles } from '../../../../../node/security/tls/certificate-files.ts';
import { openTls } from '../../../../../node/security/tls/node-tls.ts';
import { limits } from '../../../../../proto/limits.ts';
import { EXPIRED, memoryLog, pkcs12, testCertificates, withOpenssl } from '../../../../support/certificates.ts';

const DAY_MS = 86_400_000;
const [ours, theirs] = [await testCertificates(), await testCertificates()];
const [old, next] = [await ours.issue({ name: 'old' }), await ours.issue({ name: 'next' })];
const { save } = ours;
afterAll(() => [ours, theirs].forEach((it) => void it.remove()));

/** The test does the looking. */
async function open(options: NodeOptions) {
  const log = memoryLog();
  const tls = await openTls(resolveSettings(options), log);
  tls.close();
  const files = (tls.clusterPort ?? tls.clientPort!.credentials) as CertificateFiles;
  const name = () => files.current.certificate!.subject.slice('CN='.length);
  const settle = async () => {
    for (let looks = 0; looks < 3; looks++) await files.look();
    return name();
  };
  return { files, log, name, settle };
}

const refusal = (options: NodeOptions) =>
  open(options).then(
    () => 'It started.',
    ({ code, message }) => `${code} ${message}`,
  );

const encrypted = (type: 'pkcs8' | 'sec1') =>
  `${createPrivateKey(old.key).export({ type, format: 'pem', cipher: 'aes-256-cbc', passphrase: 'hunter2' })}`;

describe('files as people save them', () => {
  test.each<[string, (pem: string) => string | Buffer]>([
    ['a byte-order mark', (pem) => `\ufeff${pem}`],
    ['CRLF', (pem) => pem.replaceAll('\n', '\r\n')],
    ['CR', (pem) => pem.replaceAll('\n', '\r')],
    ['UTF-16', (pem) => Buffer.from(`\ufeff${pem}`, 'utf16le')],
    ['UTF-16, big-endian and unmarked', (pem) => Buffer.from(pem, 'utf16le').swap16()],
    ['text around the block', (pem) => Buffer.from(`0 s:CN = Zoë\nBag Attributes\n${pem}\nthe end`, 'latin1')],
    ['indentation', (pem) => pem.replace(/^/gm, '    ')],
    ['spaces for line ends', (pem) => pem.replaceAll('\n', ' ')],
    ['escaped line ends', (pem) => JSON.stringify(pem)],
  ])('%s', async (_, saved) => {
    const [tlsCert, tlsKey, tlsClientCa] = [old.cert, old.key, ours.ca + theirs.ca].map((pem) => save(saved(pem)));
    const { name, files } = await open({ tlsCert, tlsKey, tlsClientCa });
    expect([name(), files.current.authorities!.length]).toEqual(['old', 2]);
  });

  test('one file with the key, the CA and the certificate in any order', async () => {
    expect((await open({ tlsCert: save(ours.ca + old.key + old.cert) })).name()).toBe('old');
  });

  test('binary certificates', async () => {
    const [tlsCert, clusterCa] = [old.cert, ours.ca].map((pem) => save(new X509Certificate(pem).raw));
    expect((await open({ tlsCert, tlsKey: old.keyFile, clusterCa })).name()).toBe('old');
  });

  test.each(['pkcs8', 'sec1'] as const)('an encrypted %s key', async (type) => {
    const pair = { tlsCert: old.certFile, tlsKey: save(encrypted(type)) };
    expect((await open({ ...pair, tlsPasswordFile: save('hunter2\n') })).name()).toBe('old');
    expect(await refusal(pair)).toMatch(/is encrypted. Give --tls-password/);
    expect(await refusal({ ...pair, tlsPassword: 'hunter3' })).toMatch(/^(?!.*hunter).*password does not open/);
  });

  withOpenssl('PKCS#12', async () => {
    const tlsCert = pkcs12(ours, old, 'hunter2');
    expect((await open({ tlsCert, tlsPassword: 'hunter2', clusterCa: ours.caFile })).name()).toBe('old');
    expect((await open({ tlsCert: pkcs12(ours, old, '') })).name()).toBe('old');
    expect(await refusal({ tlsCert })).toMatch(/has a password. Give --tls-password/);
    expect(await refusal({ tlsCert, tlsPassword: 'hunter3' })).toMatch(/password does not open/);
    expect(await refusal({ tlsCert, tlsKey: old.keyFile })).toMatch(/holds its own key/);
    expect(await refusal({ tlsCert: pkcs12(ours, old, '', '-nokeys') })).toMatch(/not a whole PKCS#12 file/);
    expect(await refusal({ tlsCert: pkcs12(ours, old, '', '-legacy') })).toMatch(/legacy cipher.*Convert it/);
    expect(await refusal({ tlsCert: pkcs12(ours, await ours.issue(EXPIRED), '') })).toMatch(/expired on 2020-01-02/);
  });
});

describe('a node does not start', async () => {
  const pair = { tlsCert: old.certFile, tlsKey: old.keyFile };
  const padded = (length: number) => ({ ...pair, tlsClientCa: save(ours.ca.padEnd(length)) });
  test.each<[NodeOptions, RegExp]>([
    [{ ...pair, tlsKey: 'missing.pem' }, /Cannot read the file missing.pem \(--tls-key\): there is no such file/],
    [{ tlsCert: ours.folder }, /not a plain file/],
    [{ tlsCert: old.certFile }, /no private key/],
    [{ tlsCert: old.keyFile, tlsKey: old.certFile }, /\(--tls-cert\) holds no certificate/],
    [{ ...pair, tlsKey: next.keyFile }, /\(--tls-key\) does not belong to the certificate/],
    [{ ...pair, tlsCert: save(old.cert + ours.ca.slice(0, 200)) }, /cut short/],
    [{ ...pair, tlsCert: save(old.cert.replace(/\n.{20}/, '\n')) }, /Certificate 1 in .* is damaged/],
    [{ tlsCert: save(Buffer.from('feedfeed00000002', 'hex')) }, /Java key store/],
    [{ ...pair, tlsClientCa: save('') }, /\(--tls-client-ca\) holds no certificate/],
    [{ ...pair, tlsKey: old.key }, /'tlsKey' must be .*, not the contents of a PEM file\.$/],
    [await ours.nodeOptions(EXPIRED), /expired on 2020-01-02/],
    [await ours.nodeOptions({ from: new Date(Date.now() + DAY_MS) }), /not valid before/],
    [await ours.nodeOptions({ use: 'server' }), /lacks the DNS name member.tessera.internal/],
    [{ tlsKey: old.keyFile }, /'tlsKey' needs 'tlsCert'/],
    [{ ...pair, tlsRequireClientCert: true }, /needs 'tlsClientCa'/],
    [{ clusterCa: ours.caFile }, /needs 'tlsCert' \(--tls-cert\) or 'clusterCert'/],
    [{ clusterCert: old.certFile }, /needs 'clusterCa'/],
  ])('%$: $1', async (options, message) => {
    expect(await refusal(options)).toMatch(new RegExp(`^STARTUP_FAILED .*${message.source}`));
  });

  test('with a file over the limit', async () => {
    expect(await refusal(padded(limits.tlsFileBytes))).toBe('It started.');
    expect(await refusal(padded(limits.tlsFileBytes + 1))).toMatch(/is over 1048576 bytes/);
  });
});

describe('while a node runs', () => {
  test('it follows a symbolic link that is swapped as Kubernetes does it', async () => {
    const at = (...path: string[]) => join(ours.folder, ...path);
    const publish = (version: string, { cert, key }: typeof old) => {
      mkdirSync(at(version));
      writeFileSync(at(version, 'tls.crt'), cert);
      writeFileSync(at(version, 'tls.key'), key);
      symlinkSync(version, at('..data_tmp'));
      renameSync(at('..data_tmp'), at('..data'));
    };
    publish('..1', old);
    for (const file of ['tls.crt', 'tls.key']) symlinkSync(join('..data', file), at(file));
    const { settle, log } = await open({ tlsCert: at('tls.crt'), tlsKey: at('tls.key') });
    publish('..2', next);
    rmSync(at('..1'), { recursive: true });
    expect([await settle(), log.lines]).toEqual(['next', ['info: The TLS files were reloaded.']]);
  });

  test('it keeps its certificate, with one warning each, through bad files', async () => {
    const [tlsCert, tlsKey] = [save(old.cert), save(old.key)];
    const { settle, log } = await open({ tlsCert, tlsKey });
    rmSync(tlsCert);
    expect(await settle()).toBe('old');
    for (const content of [next.cert.slice(0, 300), next.cert]) {
      writeFileSync(tlsCert, content);
      expect(await settle()).toBe('old');
    }
    writeFileSync(tlsKey, next.key);
    expect(await settle()).toBe('next');
    const expected = [/^warn.*no such file/, /^warn.*cut short/, /^warn.*not belong.*stay in use/, /reloaded/];
    expect(log.lines).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
  });

  test('a bundle that is seen between two of its certificates distrusts nobody', async () => {
    const tlsClientCa = save(ours.ca + theirs.ca);
    const { files, settle } = await open({ tlsCert: old.certFile, tlsKey: old.keyFile, tlsClientCa });
    const distrusted = vi.fn();
    files.distrusted.on(distrusted);
    writeFileSync(tlsClientCa, theirs.ca);
    await files.look();
    writeFileSync(tlsClientCa, theirs.ca + ours.ca);
    await settle();
    expect(distrusted).not.toHaveBeenCalled();
  });

  test('it warns once a day as its certificate nears its end', async () => {
    const { settle, log } = await open({ tlsCert: old.certFile, tlsKey: old.keyFile });
    const start = Date.now();
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => void vi.useRealTimers());
    const levelsOnDay = async (day: number) => {
      vi.setSystemTime(start + day * DAY_MS);
      await settle();
      return log.lines.splice(0).map((line) => /^(\w+):.*--tls-cert\) expire/.exec(line)![1]);
    };
    const levels = [];
    for (const day of [20, 25, 25.5, 29.9, 30.1]) levels.push(await levelsOnDay(day));
    expect(levels).toEqual([[], ['warn'], [], ['warn'], ['error']]);
  });
});
