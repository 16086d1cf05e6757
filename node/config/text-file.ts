import { closeSync, openSync, readSync } from 'node:fs';
import { messageOf, StartupError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { decodeText } from '../../proto/text-encoding.ts';

/** A small file of an operator's. `what` names it in errors, such as `settings file`. No error quotes its contents. */
export function readTextFile(path: string, what: string): string {
  return textIn(read(path, what), `The ${what} ${path}`);
}

export function readSecretFile(path: string): string {
  return secretIn(read(path, 'secret file'), `The secret file ${path}`);
}

/** Without the line ends that editors and `echo` leave after it. `source` starts a sentence. */
export function secretIn(bytes: Uint8Array, source: string): string {
  const secret = textIn(bytes, source).replace(/(?<![\r\n])[\r\n]+$/, '');
  if (secret === '') throw new StartupError(`${source} is empty.`);
  return secret;
}

function textIn(bytes: Uint8Array, source: string): string {
  if (bytes.length > limits.settingsFileBytes) {
    throw new StartupError(`${source} is over ${limits.settingsFileBytes} bytes. Is it the right file?`);
  }
  try {
    return decodeText(bytes, { fatal: true });
  } catch {
    throw new StartupError(`${source} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  }
}

/** Up to one byte past the limit, so that a device without end does no harm. */
function read(path: string, what: string): Buffer {
  const bytes = Buffer.allocUnsafe(limits.settingsFileBytes + 1);
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    let length = 0;
    for (let count = -1; count !== 0 && length < bytes.length; length += count) {
      count = readSync(file, bytes, length, bytes.length - length, null);
    }
    return bytes.subarray(0, length);
  } catch (error) {
    const reason = (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new StartupError(`Cannot read the ${what} ${path}: ${reason}.`);
  } finally {
    if (file !== undefined) closeSync(file);
  }
}
