import { type ChildProcess, fork, type IOType } from 'node:child_process';
import { fileURLToPath } from 'node:url';

/** Runs `tessera` in a process that cannot outlive this one, and that only its arguments configure. */
export function spawnCli(args: readonly string[], output: IOType): ChildProcess {
  return fork(fileURLToPath(new URL('main.js', import.meta.url)), args, {
    execArgv: ['--import', new URL('exit-with-parent.js', import.meta.url).href],
    env: Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('TESSERA_'))),
    stdio: ['ignore', output, output, 'ipc'],
  });
}
