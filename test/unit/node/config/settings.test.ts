import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { hostname, tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { loadDevSettings, loadSettings } from '../../../../node/config/command-line.ts';
import { isWildcard } from '../../../../node/config/hosts.ts';
import { type NodeOptions, resolveSettings } from '../../../../node/config/settings.ts';
import { StartupError } from '../../../../proto/errors.ts';

const folder = mkdtempSync(join(tmpdir(), 'tessera-settings-'));
afterAll(() => rmSync(folder, { recursive: true }));

let files = 0;
function file(content: string | Uint8Array) {
  const path = join(folder, `${files++}.yaml`);
  writeFileSync(path, content);
  return path;
}
const fromFile = (content: string | Uint8Array) => loadSettings({ config: file(content) }, {});

describe('options of an embedded node', () => {
  test('with nothing given, a node is alone on loopback and keeps nothing', () => {
    expect(resolveSettings({ zone: undefined })).toEqual({
      name: hostname(),
      host: '127.0.0.1',
      maxMemory: expect.toSatisfy((bytes) => bytes > 0 && bytes <= totalmem() / 2),
      maxInFlight: expect.toSatisfy((bytes) => bytes >= 2 ** 27 && bytes <= 2 ** 30),
      maxConnections: 10_000,
      stores: {},
      plugins: [],
      port: 11222,
      clusterPort: 7800,
      advertiseHost: '127.0.0.1',
      seeds: [],
      expect: 1,
      dataDir: undefined,
      zone: '',
      machine: hostname(),
      clusterSecret: '',
      adminUser: 'admin',
      oauthNameClaim: 'sub',
      oauthRolesClaim: 'roles',
      login: false,
      kerberosServices: ['HTTP', 'hotrod'],
      digest: false,
      tlsRequireClientCert: false,
      insecure: false,
      shutdownTimeoutMs: 60_000,
      logLevel: 'warn',
    });
  });

  test('nodes on one machine get different names', () => {
    expect(resolveSettings({ port: 11223 }).name).toBe(`${hostname()}-11223`);
    expect(resolveSettings({ port: 0 }).name).not.toBe(resolveSettings({ port: 0 }).name);
  });

  test('a seed may be a name, an IPv6 address, or lack its port', () => {
    expect(resolveSettings({ seeds: ['a.example', '[::1]:7801'] }).seeds).toEqual([
      { host: 'a.example', port: 7800 },
      { host: '::1', port: 7801 },
    ]);
  });

  test.each(['localhost', '127.0.0.2', '::1', '[::1]'])('%s is loopback and needs no consent', (host) => {
    expect(resolveSettings({ host }).insecure).toBe(false);
  });

  test.each(['0.0.0.0', '::', '192.0.2.1', '127.0.0.1.example'])('%s is refused unless insecure is set', (host) => {
    expect(() => resolveSettings({ host, clusterSecret: 'not enough' })).toThrow(/needs logins.*insecure/);
    expect(isWildcard(resolveSettings({ host, insecure: true }).advertiseHost)).toBe(false);
  });

  test.each([
    [{ clusterport: 1 }, "Unknown option 'clusterport'. Did you mean 'clusterPort'?"],
    [{ port: 65_536 }, "The option 'port' must be a whole number from 0 to 65535, not 65536."],
    [{ port: 1.5 }, "'port' must be a whole number"],
    [{ port: 7800 }, 'both 7800'],
    [{ expect: 0 }, "'expect' must be a whole number from 1"],
    [{ host: 'localhost:11222' }, 'without a port'],
    [{ advertiseHost: '0.0.0.0' }, 'that others can connect to'],
    [{ seeds: ['a:b'] }, 'not ["a:b"]'],
    [{ seeds: ['7801'] }, 'a list of up to'],
    [{ dataDir: '' }, "'dataDir' must be text"],
    [{ logLevel: 'loud' }, 'one of debug, info'],
    [null, 'must be an object'],
  ])('%j is refused', (options, message) => {
    expect(() => resolveSettings(options as NodeOptions)).toThrow(StartupError);
    expect(() => resolveSettings(options as NodeOptions)).toThrow(message);
  });
});

describe('flags and variables', () => {
  test('a flag beats a variable, which beats the file, which beats the default', async () => {
    const environment = {
      TESSERA_CONFIG: file('name: file\nzone: file\nmachine: file'),
      TESSERA_NAME: 'variable',
      TESSERA_ZONE: 'variable',
    };
    expect(await loadSettings({ name: 'flag' }, environment)).toMatchObject({
      name: 'flag',
      zone: 'variable',
      machine: 'file',
      logLevel: 'info',
    });
  });

  test('text is read as numbers, lists and switches, and an empty variable is unset', async () => {
    const environment = { TESSERA_PORT: '0', TESSERA_SEEDS: 'a:1, b:2,', TESSERA_INSECURE: 'false', TESSERA_HOST: '' };
    expect(await loadSettings({}, environment)).toMatchObject({
      port: 0,
      seeds: [{ host: 'a' }, { host: 'b' }],
      tlsRequireClientCert: false,
      insecure: false,
      host: '127.0.0.1',
    });
  });

  test("Kubernetes' service links and the clients' variable are not settings", async () => {
    const environment = {
      TESSERA_PORT: 'tcp://192.0.2.1:11222',
      TESSERA_CLUSTER_PORT: 'udp://192.0.2.2:7800',
      TESSERA_SERVICE_HOST: '192.0.2.1',
      TESSERA_SERVICE_PORT: '11222',
      TESSERA_SERVICE_PORT_GRPC_WEB: '11222',
      TESSERA_PORT_11222_TCP: 'tcp://192.0.2.1:11222',
      TESSERA_HEADLESS_PORT_7800_UDP_ADDR: '192.0.2.2',
      TESSERA_SERVER: 'elsewhere:1',
    };
    expect(await loadSettings({}, environment)).toEqual(await loadSettings({}, {}));
  });

  test('an error says where the setting came from', async () => {
    await expect(loadSettings({ clusterPort: 'x' }, {})).rejects.toThrow('The flag --cluster-port must be');
    await expect(loadSettings({}, { TESSERA_EXPECT: '-1' })).rejects.toThrow('The variable TESSERA_EXPECT must be');
    await expect(fromFile('port: http')).rejects.toThrow(/The setting 'port' in .*yaml must be .*, not "http"/);
  });

  test('a misspelt variable gets the near name, and a strange one gets none', async () => {
    await expect(loadSettings({}, { TESSERA_SEED: 'a' })).rejects.toThrow("Did you mean 'TESSERA_SEEDS'?");
    await expect(loadSettings({}, { TESSERA_QUUXY: 'a' })).rejects.toThrow('Unset it');
  });

  test('a local cluster takes its ports from the variables, and not its host', () => {
    const environment = { TESSERA_PORT: '2000', TESSERA_CLUSTER_PORT: '3000', TESSERA_HOST: '0.0.0.0' };
    expect(loadDevSettings({ port: '4000' }, environment)).toMatchObject({ port: 4000, clusterPort: 3000 });
  });
});

describe('the file', () => {
  const yaml = '# Zürich\r\nzone: Zürich\r\ncluster-port: 7801\r\nseeds:\r\n  - a:1\r\ndataDir:\r\n';
  const json = '{\r\n\t"zone":"Zürich",\r\n\t"clusterPort": 7801,\r\n\t"seeds": ["a:1"], "dataDir": null\r\n}';
  const savings: Record<string, (text: string) => Buffer> = {
    'UTF-8': (text) => Buffer.from(text),
    'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${text}`),
    'UTF-16LE with a mark': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
    'UTF-16BE with a mark': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
    'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
  };

  test.each(Object.keys(savings))('YAML and JSON are read when saved as %s', async (saving) => {
    for (const text of [yaml, json, yaml.replaceAll('\n', '')]) {
      expect(await fromFile(savings[saving]!(text))).toMatchObject({
        zone: 'Zürich',
        clusterPort: 7801,
        seeds: [{ host: 'a', port: 1 }],
        dataDir: undefined,
      });
    }
  });

  test('text that looks like a number stays as it was typed', async () => {
    expect(await fromFile('zone: 01\nclusterSecret: 1e3')).toMatchObject({ zone: '01', clusterSecret: '1e3' });
  });

  test('a file of comments changes nothing', async () => {
    expect(await fromFile('# port: 1\n')).toEqual(await loadSettings({}, {}));
  });

  test.each([
    ['seed: a', "Did you mean 'seeds'?"],
    ['__proto__: {port: 1}', "Unknown setting '__proto__'"],
    ['port: 1\nport: 2', 'line 2, column 1 (duplicate key)'],
    ['dataDir: a\ndata-dir: b', "sets 'dataDir' twice"],
    ['- port', 'must map settings to values'],
    [Buffer.from('zone: Zürich', 'latin1'), 'neither UTF-8 nor UTF-16'],
  ])('%s is refused', async (content, message) => {
    await expect(fromFile(content)).rejects.toThrow(message);
  });

  test('a file that is missing, huge or a folder is refused by name', async () => {
    await expect(loadSettings({ config: join(folder, 'absent') }, {})).rejects.toThrow(/absent: there is no such file/);
    await expect(fromFile('#'.repeat(2 ** 21))).rejects.toThrow('Is it the right file?');
    await expect(loadSettings({ config: folder }, {})).rejects.toThrow(StartupError);
  });

  test.each([
    'clusterSecret: "hunter2',
    'clusterSecret: *hunter2',
    'clusterSecret: !hunter2',
    'clusterSecret: [hunter2]',
    'clusterSecret:hunter2',
    '{clusterSecret:hunter2}',
    'clusterSecrt: hunter2',
    'seeds:\n  clusterSecret: hunter2',
  ])('the error for %j does not show the secret', async (content) => {
    const error = await fromFile(content).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(StartupError);
    expect(error.message).not.toContain('hunter2');
  });
});
