import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** What curl's last request and its answer were. It reads no configuration and uses no proxy. */
export async function curl(url: string, args: readonly string[], env = {}) {
  const all = ['-q', '--silent', '--verbose', '--noproxy', '*', '--max-time', '30', ...args, url];
  const { stdout: body, stderr } = await promisify(execFile)('curl', all, { env: { ...process.env, ...env } });
  const last = (pattern: RegExp) => [...stderr.matchAll(pattern)].at(-1)?.[1];
  return {
    body,
    status: Number(last(/^< HTTP\/\S+ (\d+)/gm)),
    authorization: last(/^> Authorization: (.*)/gim),
    challenge: last(/^< WWW-Authenticate: (.*)/gim),
  };
}
