#!/usr/bin/env node
// Declares the commands. Each imports its code only when it runs, so that none pays for the others.
import { createRequire } from 'node:module';
import { Command, InvalidArgumentError, Option } from 'commander';
import { DEFAULT_PORT } from '../../proto/address.ts';
import { limits } from '../../proto/limits.ts';
import type { Flags } from '../config/command-line.ts';
import { DEFAULT_CLUSTER_PORT, declarations, flagOf, settingNames } from '../config/declarations.ts';
import { wholeNumber } from '../config/kinds.ts';
import { CONFIG_VARIABLE } from '../config/variables.ts';
import { addRoleCommands, addUserCommands } from './account-commands.ts';
import type { BackupFlags } from './backup.ts';
import type { CertsFlags } from './certs.ts';
import { addLoadCommand } from './load/command.ts';
import type { RescueFlags } from './operations.ts';
import type { QueryFlags } from './query.ts';
import { type ServerFlags, withServerOptions } from './server-option.ts';
import { printable, reportError, tolerateClosedPipes } from './terminal.ts';

function addServeCommand(program: Command): void {
  const command = program
    .command('serve')
    .description('run one member of a cluster')
    .option('--config <file>', `A YAML or JSON file of settings. (or ${CONFIG_VARIABLE})`)
    .addHelpText(
      'after',
      '\nEach setting is also a variable (TESSERA_CLUSTER_PORT) and a key in the file (clusterPort).' +
        '\nA flag beats a variable, which beats the file.',
    )
    .action(async (flags: Flags) => {
      await (await import('./serve.ts')).serve(flags).catch(reportError);
      // A node that failed may have left a socket or a timer behind.
      process.stderr.write('', () => process.exit());
    });
  for (const name of settingNames) {
    const { kind, about, defaultText } = declarations[name];
    const usage = kind.placeholder ? `${flagOf(name)} <${kind.placeholder}>` : flagOf(name);
    const option = new Option(usage, `${about} (default: ${defaultText})`);
    command.addOption(name === 'plugins' ? option.argParser(joined) : option);
  }
}

function addDevCommand(program: Command): void {
  program
    .command('dev')
    .description('run a throwaway cluster on this machine, one process a node')
    .addOption(countOption('--nodes <count>', 'how many nodes', 1, limits.devNodes).default(3))
    .option('--port <port>', `the first node's client port; the others follow (default: ${DEFAULT_PORT})`)
    .option('--cluster-port <port>', `the first node's cluster port, likewise (default: ${DEFAULT_CLUSTER_PORT})`)
    .option('--plugins <file,…>', 'ES modules that every node loads', joined)
    .action(async ({ nodes, ...flags }: Flags & { nodes: number }) => (await import('./dev.ts')).dev(nodes, flags));
}

function addQueryCommand(program: Command): void {
  withServerOptions(
    program
      .command('query')
      .description('answer an Ickle query, or run a DELETE')
      .argument('<cache>', 'the cache to search')
      .argument('<query>', 'in quotes, such as "FROM samples.Airport WHERE state = \'HI\'"')
      .addOption(
        countOption(
          '--max-results <count>',
          "the most rows to print (default: the cache's, or 100)",
          0,
          limits.queryRows,
        ),
      )
      .addOption(countOption('--offset <count>', 'how many rows to skip', 0, limits.queryRows).default(0))
      .addOption(
        countOption('--timeout-ms <ms>', 'how long to wait for the answer', 1, limits.timeoutMs).default(60_000),
      )
      .addOption(new Option('--all', 'print every row, a page at a time').conflicts(['maxResults', 'offset']))
      .option(
        '--param <name=value>',
        'a value for :name, as JSON or else as text; may be repeated',
        (flag, earlier: string[] = []) => [...earlier, flag],
      )
      .option('--local', 'search only the entries that the server holds')
      .option('--json', 'print what a REST search returns, not a table')
      .allowExcessArguments(),
  ).action(async (cache: string, text: string, flags: QueryFlags, command: Command) => {
    if (command.args.length > 2) {
      command.error('error: Put the whole query in quotes, as in: tessera query airports "FROM samples.Airport"');
    }
    await (await import('./query.ts')).query(cache, text, flags);
  });
}

function addBackupCommands(program: Command): void {
  const backup = (): Promise<typeof import('./backup.ts')> => import('./backup.ts');
  const only = new Option('--cache <name>', 'only this cache; repeat it for more (default: all)').argParser(
    (name, earlier: string[] = []) => [...earlier, name],
  );
  withServerOptions(
    program
      .command('backup')
      .description('save schemas, caches and entries to a file, while the cluster goes on serving')
      .argument('<file>', 'the file, which appears only once it is complete')
      .addOption(only)
      .option('--overwrite', 'replace the file if it exists'),
  ).action(async (file: string, flags: BackupFlags) => (await backup()).runBackup(file, flags));
  withServerOptions(
    program
      .command('restore')
      .description("add a backup's schemas, caches and entries to a cluster of any size")
      .argument('<file>', 'the backup, which is checked in full before anything changes')
      .addOption(only)
      .option('--overwrite', 'replace entries that the cluster has under the same keys (default: keep them)')
      .option('--keep-definitions', "use existing caches and schemas even if they differ from the backup's"),
  ).action(async (file: string, flags: BackupFlags) => (await backup()).runRestore(file, flags));
}

function addOperatorCommands(program: Command): void {
  const operations = (): Promise<typeof import('./operations.ts')> => import('./operations.ts');
  const yes = new Option('--yes', 'go ahead without asking');
  withServerOptions(
    program
      .command('status')
      .description('show the members, and which segments are unavailable and why')
      .option('--json', 'print JSON, not a table'),
  ).action(async (flags: ServerFlags & { json?: boolean }) => (await operations()).status(flags));
  withServerOptions(
    program
      .command('member')
      .description('manage members')
      .command('give-up')
      .description('remove a member that is down for good, after saying what will be lost')
      .argument('<member>', 'its name or id')
      .addOption(yes),
  ).action(async (member: string, flags: RescueFlags) => (await operations()).giveUp(member, flags));
  withServerOptions(
    program
      .command('shutdown')
      .description('stop every member in step, so that the cluster can start again from its stores')
      .addOption(yes),
  ).action(async (flags: RescueFlags) => (await import('./shutdown.ts')).shutDown(flags));
  withServerOptions(
    program
      .command('recover')
      .description('go on without most of the voters, which are gone for good, after saying what will be lost')
      .addOption(yes),
  ).action(async (flags: RescueFlags) => (await operations()).recover(flags));
}

function addCertsCommand(program: Command): void {
  const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];
  program
    .command('certs')
    .description('make a development CA, and certificates for nodes and clients')
    .option('--dir <folder>', 'where the files go; a CA that is there is used again', 'certs')
    .option('--node <name[=host,…]>', 'a node, with its hosts besides loopback; may be repeated', repeated)
    .option('--client <name>', 'a client, by its user name; may be repeated', repeated)
    .addOption(countOption('--days <count>', 'how long the certificates are valid', 1, 3650).default(365))
    .option('--overwrite', "replace nodes' and clients' files that exist")
    .addHelpText('after', "\nWithout --node or --client, it makes one certificate, 'node', for nodes on this machine.")
    .action(async (flags: CertsFlags) => (await import('./certs.ts')).certs(flags));
}

/** Lets a flag that takes a list be repeated. */
function joined(items: string, earlier: string | undefined): string {
  return earlier === undefined ? items : `${earlier},${items}`;
}

function countOption(usage: string, description: string, min: number, max: number): Option {
  const kind = wholeNumber('count', min, max);
  return new Option(usage, description).argParser((text) => {
    const count = kind.read(text);
    if (count === undefined) throw new InvalidArgumentError(`It must be ${kind.expected}.`);
    return count;
  });
}

/** Commander echoes an unknown `--flag=value` whole, and the value may be the secret under a misspelt flag. */
function writeUsageError(message: string, write: (text: string) => void): void {
  const withoutValue = message.replace(/(unknown option '[^=]*)=.*'/s, "$1'");
  write(`${printable(withoutValue.trim().replaceAll('\n', ' '))}\n`);
}

const { description, version } = createRequire(import.meta.url)('tessera-grid/package.json');
const program = new Command('tessera')
  .description(description)
  .version(version)
  .configureOutput({ outputError: writeUsageError });
const commands = [
  addServeCommand,
  addDevCommand,
  addLoadCommand,
  addQueryCommand,
  addBackupCommands,
  addOperatorCommands,
  addUserCommands,
  addRoleCommands,
  addCertsCommand,
];
for (const add of commands) add(program);

tolerateClosedPipes();
await program.parseAsync().catch(reportError);
