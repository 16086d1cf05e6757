import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, dirname, join } from 'node:path';

/** The same folder whether this file runs from source or from a build. */
const PROJECT = join(
  dirname(createRequire(import.meta.url).resolve('tessera-grid/package.json')),
  'scripts/infinispan',
);

/** Has Maven fetch Infinispan and compiles the Java beside this file, if either has changed. Returns the class path. */
export function buildPeer(): string {
  const sources = readdirSync(join(PROJECT, 'java')).map((name) => join('java', name));
  const hash = createHash('sha256');
  for (const file of ['pom.xml', ...sources]) hash.update(readFileSync(join(PROJECT, file)));
  const target = join(PROJECT, 'target');
  const [classes, listing, stamp] = [join(target, 'classes'), join(target, 'jars'), join(target, hash.digest('hex'))];
  const jars = (): string => readFileSync(listing, 'utf8');

  if (!existsSync(stamp) || !jars().split(delimiter).every(existsSync)) {
    rmSync(target, { recursive: true, force: true });
    mkdirSync(classes, { recursive: true });
    run('mvn', ['--quiet', '--batch-mode', 'dependency:build-classpath', `-Dmdep.outputFile=${listing}`]);
    run('javac', ['--release', '17', '-nowarn', '-cp', jars(), '-processorpath', jars(), '-d', classes, ...sources]);
    writeFileSync(stamp, '');
  }
  return classes + delimiter + jars();
}

function run(command: string, args: readonly string[]): void {
  const { status, stdout, stderr, error } = spawnSync(command, args, { cwd: PROJECT, encoding: 'utf8' });
  if (error) throw new Error(`Running Infinispan needs ${command} on the PATH. Install Maven and a JDK, 17 or later.`);
  if (status !== 0) throw new Error(`${command} failed in ${PROJECT}:\n${stdout}${stderr}`);
}
