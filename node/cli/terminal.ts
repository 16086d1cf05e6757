import { createInterface } from 'node:readline/promises';
import { messageOf, TesseraError, UnauthenticatedError } from '../../proto/errors.ts';
import { Interruption } from './interrupt.ts';

/** Control characters, and those that break lines or reorder text. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Keeps stored text from driving the terminal. The escapes are JSON's, so compact JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (char) => SHORT_ESCAPES[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${count.toLocaleString('en-US')} ${count === 1 ? noun : plural}`;
}

/** One line for an error that we meant to raise. Any other is a fault in Tessera, and says so. */
export function reportError(error: unknown): void {
  const meant = error instanceof TesseraError || error instanceof Interruption;
  const message = meant ? error.message : `Unexpected failure: ${messageOf(error)}`;
  const advice = error instanceof UnauthenticatedError ? ' See --user and --token-file in --help.' : '';
  process.stderr.write(`error: ${printable(message.replace(/\r?\n\s*/g, ' '))}${advice}\n`);
  process.exitCode = error instanceof Interruption ? error.exitCode : 1;
}

/** A reader that has seen enough, such as `head`, is no failure. A full disk is. */
export function tolerateClosedPipes(): void {
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE') return;
    process.stderr.write(`error: Cannot write the output: ${error.message}\n`);
    process.exitCode = 1;
  });
  // There is nowhere left to report a failure of standard error.
  process.stderr.on('error', () => {});
}

export function print(lines: readonly string[]): void {
  process.stdout.write(`${lines.map(printable).join('\n')}\n`);
}

export async function confirmed(): Promise<boolean> {
  if (!process.stdin.isTTY) return false;
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question("Type 'yes' to go ahead: ");
  terminal.close();
  return answer.trim().toLowerCase() === 'yes';
}
