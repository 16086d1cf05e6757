import { execFileSync } from 'node:child_process';
import { existsSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const PACKAGE = fileURLToPath(new URL('package', import.meta.url));

/** Builds the `kerberos` package apart from the project's own, and lets the tests and their children find it. */
export function setup(): void {
  const modules = join(PACKAGE, 'node_modules');
  if (!existsSync(join(modules, 'kerberos/build/Release/kerberos.node'))) {
    const prefix = dirname(dirname(realpathSync(process.execPath)));
    const headers = existsSync(join(prefix, 'include/node/node_api.h')) ? { npm_config_nodedir: prefix } : {};
    const env = { ...process.env, npm_config_build_from_source: 'true', ...headers };
    execFileSync('npm', ['ci', '--prefix', PACKAGE, '--no-audit', '--no-fund'], {
      cwd: PACKAGE,
      env,
      stdio: 'inherit',
    });
  }
  process.env.NODE_PATH = modules;
}
