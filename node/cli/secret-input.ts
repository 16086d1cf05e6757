// The ways by which a password or a token reaches a command. A flag is not one, since other users of a machine can see it.
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { readSecretFile, secretIn } from '../config/text-file.ts';
import { Interruption } from './interrupt.ts';
import { printable } from './terminal.ts';

export const STANDARD_INPUT = '-';

/** From a file, or from standard input for `-`. There, a terminal is asked with the `prompt`. */
export async function readSecret(path: string, prompt: string): Promise<string> {
  if (path !== STANDARD_INPUT) return readSecretFile(path);
  if (process.stdin.isTTY) return askHidden(prompt);
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of process.stdin) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > limits.settingsFileBytes) break;
  }
  return secretIn(Buffer.concat(chunks), 'The secret on standard input');
}

/** Shows nothing of what is typed. */
export async function askHidden(prompt: string): Promise<string> {
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: nowhere, terminal: true, historySize: 0 });
  // Only now is the terminal's own echo off.
  process.stderr.write(printable(prompt));
  try {
    return await new Promise((resolve, reject) => {
      terminal.once('line', resolve);
      terminal.once('SIGINT', () => reject(new Interruption('SIGINT')));
      terminal.once('close', () => reject(new InvalidArgumentError('Nothing was typed.')));
    });
  } finally {
    terminal.close();
    process.stderr.write('\n');
  }
}
