import { type Command, InvalidArgumentError, Option } from 'commander';
import { withServerOptions } from '../server-option.ts';
import type { LoadFlags } from './run.ts';

/** Adds `tessera load`. The work is imported only when the command runs, so that the others start quickly. */
export function addLoadCommand(program: Command): void {
  withServerOptions(
    program
      .command('load')
      .description('load a CSV, TSV, JSON or JSON Lines file into a cache')
      .argument('<cache>', 'the cache, which is created if need be')
      .argument('<file>', 'the file, which is checked in full before anything changes')
      .option(
        '--type <pkg.Name>',
        'the message type, inferred unless it is registered (default: named after the cache)',
      )
      .option('--key <column>', 'the column that holds the keys (default: the row number, from 1)')
      .addOption(
        new Option('--format <name>', 'the format (default: detected)').choices(['csv', 'tsv', 'json', 'jsonl']),
      )
      .option(
        '--encoding <name>',
        'the encoding of a file with no byte-order mark, such as windows-1252 (default: utf-8)',
      )
      .option('--delimiter <character>', "what separates cells, such as ';' or tab (default: detected)", parseDelimiter)
      .addOption(
        new Option('--decimal <mark>', 'the decimal mark in cells (default: detected)').choices(['point', 'comma']),
      )
      .option('--skip-rows <count>', 'how many lines stand above the header', parseCount),
  ).action(async (cache: string, file: string, flags: LoadFlags) => {
    const { runLoad } = await import('./run.ts');
    await runLoad(cache, file, flags);
  });
}

function parseDelimiter(text: string): string {
  if (text === 'tab' || text === '\\t') return '\t';
  if (/^[^"\r\n]$/.test(text)) return text;
  throw new InvalidArgumentError("Give one character other than a quote, such as ';', or the word tab.");
}

function parseCount(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number, such as 1.');
}
