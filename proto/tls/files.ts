import { readFile, stat } from 'node:fs/promises';
import { messageOf } from '../errors.ts';
import { limits } from '../limits.ts';
import { flaw, type Material } from './pem.ts';

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'this user may not read it',
};

/** Reads the file that a flag names. */
export async function readMaterial(path: string, flag: string): Promise<Material & { readonly content: Buffer }> {
  // It could be a key, which no message may quote.
  if (path.includes('-----BEGIN')) throw flaw(`The setting ${flag} takes the path of a file, not its contents.`);
  const name = `the file ${path} (${flag})`;
  try {
    const stats = await stat(path);
    if (!stats.isFile()) throw new Error('it is not a plain file');
    if (stats.size > limits.tlsFileBytes) throw new Error(`it is over ${limits.tlsFileBytes} bytes`);
    return { name, content: await readFile(path) };
  } catch (error) {
    throw flaw(`Cannot read ${name}: ${REASONS[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error)}.`);
  }
}
