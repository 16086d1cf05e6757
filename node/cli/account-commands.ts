import { type Command, Option } from 'commander';
import { PERMISSIONS } from '../../proto/security/roles.ts';
import type { ListFlags, NewUserFlags, PasswordFlags } from './accounts.ts';
import { type ServerFlags, withServerOptions } from './server-option.ts';

const accounts = (): Promise<typeof import('./accounts.ts')> => import('./accounts.ts');

const ROLE_USAGE = "such as observer, or on some caches: application:books, 'application:shop-*'";

const json = (): Option => new Option('--json', 'print JSON, not a table');
const newPasswordFile = (): Option =>
  new Option('--new-password-file <file>', 'a file with the password (default: ask twice, or read standard input)');
const noPassword = (): Option =>
  new Option('--without-password', 'the user logs in by a certificate or by Kerberos').conflicts('newPasswordFile');

function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText('after', `\nExamples:\n${examples.map((line) => `  ${line}`).join('\n')}`);
}

const completed = (command: Command, ...examples: string[]): Command =>
  withExamples(withServerOptions(command), ...examples);

/** Adds `tessera user`. */
export function addUserCommands(program: Command): void {
  const user = withExamples(
    program.command('user').description('manage those who can log in'),
    'tessera user add root --role admin                  # the first user; from now on, logins are needed',
    'tessera user add shop --role application --user root',
    'tessera user list --user root',
  );
  const about = (name: string, description: string): Command =>
    user.command(name).description(description).argument('<name>', "the user's name");

  completed(
    about('add', 'create a user')
      .option('--role <role>', `${ROLE_USAGE}; may be repeated`, (role, earlier: string[] = []) => [...earlier, role])
      .addOption(newPasswordFile())
      .addOption(noPassword()),
    'tessera user add ann --role observer --role application:books --user root',
    'tessera user add shop --role application --new-password-file shop.txt --user root --password-file root.txt',
  ).action(async (name: string, flags: NewUserFlags) => (await accounts()).addUser(name, flags));
  completed(
    user.command('list').description('show the users and their roles').addOption(json()),
    'tessera user list --json --user root',
  ).action(async (flags: ListFlags) => (await accounts()).listUsers(flags));
  completed(
    about('password', "set a user's password, which ends the user's sessions")
      .addOption(newPasswordFile())
      .addOption(noPassword()),
    'tessera user password ann --user root',
    'tessera user password shop --user root --password-file root.txt < shop.txt',
  ).action(async (name: string, flags: PasswordFlags) => (await accounts()).setPassword(name, flags));
  completed(
    about('grant', 'give a user more roles').argument('<roles...>', ROLE_USAGE),
    "tessera user grant ann monitor 'application:shop-*' --user root",
  ).action(async (name: string, roles: string[], flags: ServerFlags) => (await accounts()).grant(name, roles, flags));
  completed(
    about('revoke', 'take roles from a user').argument('<roles...>', 'as they were granted'),
    'tessera user revoke ann application:books --user root',
  ).action(async (name: string, roles: string[], flags: ServerFlags) => (await accounts()).revoke(name, roles, flags));
  completed(about('remove', 'remove a user, and end its sessions'), 'tessera user remove ann --user root').action(
    async (name: string, flags: ServerFlags) => (await accounts()).removeUser(name, flags),
  );
}

/** Adds `tessera role`. */
export function addRoleCommands(program: Command): void {
  const example = 'tessera role set loader write bulkWrite --user root';
  const role = withExamples(program.command('role').description('manage the roles that users can have'), example);
  completed(
    role.command('list').description('show the roles and their permissions').addOption(json()),
    'tessera role list --user root',
  ).action(async (flags: ListFlags) => (await accounts()).listRoles(flags));
  completed(
    role
      .command('set')
      .description('create a role, or replace its permissions')
      .argument('<name>', "the role's name")
      .argument('<permissions...>', `any of ${PERMISSIONS.join(', ')}`),
    example,
  ).action(async (name: string, permissions: string[], flags: ServerFlags) =>
    (await accounts()).setRole(name, permissions, flags),
  );
  completed(
    role.command('remove').description('remove a role that no user has').argument('<name>', "the role's name"),
    'tessera role remove loader --user root',
  ).action(async (name: string, flags: ServerFlags) => (await accounts()).removeRole(name, flags));
}
