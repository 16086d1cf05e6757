import { RemoteBackend } from '../../client/remote-backend.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { checkGrants, checkPassword, checkPermissions } from '../../proto/security/account-checks.ts';
import type { AccountControl } from '../../proto/security/accounts.ts';
import { checkUserName } from '../../proto/security/roles.ts';
import { reachOf } from './reach.ts';
import { askHidden, readSecret, STANDARD_INPUT } from './secret-input.ts';
import type { ServerFlags } from './server-option.ts';
import { formatTable } from './table.ts';
import { print, printable } from './terminal.ts';

export interface ListFlags extends ServerFlags {
  readonly json?: boolean;
}

export interface PasswordFlags extends ServerFlags {
  readonly newPasswordFile?: string;
  readonly withoutPassword?: boolean;
}

export interface NewUserFlags extends PasswordFlags {
  readonly role?: readonly string[];
}

export function addUser(name: string, flags: NewUserFlags): Promise<void> {
  const roles = checkGrants(flags.role ?? [], '--role');
  checkPasswordFlags(name, flags);
  return withAccounts(flags, async (accounts) => {
    await accounts.createUser(name, { password: await newPassword(name, flags), roles });
    const advice = roles.length === 0 ? " It can do nothing until 'tessera user grant' gives it a role." : '';
    return [`Added the user '${name}'.${advice}`];
  });
}

export function listUsers(flags: ListFlags): Promise<void> {
  return withAccounts(flags, async (accounts) => {
    const users = await accounts.users();
    if (flags.json)
      return [
        JSON.stringify(users.map(({ name, roles, hasPassword }) => ({ name, roles, has_password: hasPassword }))),
      ];
    if (users.length === 0) return ['There are no users.'];
    const rows = users.map(({ name, roles, hasPassword }) => [name, hasPassword ? 'yes' : 'no', roles.join(', ')]);
    return tableOf(['user', 'password', 'roles'], rows);
  });
}

export function setPassword(name: string, flags: PasswordFlags): Promise<void> {
  checkPasswordFlags(name, flags);
  return withAccounts(flags, async (accounts) => {
    const password = (await newPassword(name, flags)) ?? null;
    await accounts.changeUser(name, { password });
    return [`'${name}' has ${password === null ? 'no password now' : 'a new password'}.`];
  });
}

export function grant(name: string, roles: readonly string[], flags: ServerFlags): Promise<void> {
  return withAccounts(flags, async (accounts) => {
    await accounts.changeUser(name, { grant: roles });
    return [`Granted ${roles.join(', ')} to '${name}'.`];
  });
}

export function revoke(name: string, roles: readonly string[], flags: ServerFlags): Promise<void> {
  return withAccounts(flags, async (accounts) => {
    await accounts.changeUser(name, { revoke: roles });
    return [`Revoked ${roles.join(', ')} from '${name}'.`];
  });
}

export function removeUser(name: string, flags: ServerFlags): Promise<void> {
  return withAccounts(flags, async (accounts) => {
    if (await accounts.removeUser(name)) return [`Removed the user '${name}'.`];
    throw new InvalidArgumentError(`There is no user '${name}'.`);
  });
}

export function listRoles(flags: ListFlags): Promise<void> {
  return withAccounts(flags, async (accounts) => {
    const roles = await accounts.roles();
    const rows = roles.map(({ name, permissions }) => [name, permissions.join(', ')]);
    return flags.json ? [JSON.stringify(roles)] : tableOf(['role', 'permissions'], rows);
  });
}

export function setRole(name: string, given: readonly string[], flags: ServerFlags): Promise<void> {
  // `role list` shows them with commas.
  const permissions = checkPermissions(given.flatMap((word) => word.split(/[, ]/)).filter(Boolean));
  return withAccounts(flags, async (accounts) => {
    await accounts.defineRole(name, permissions);
    return [`The role '${name}' allows ${permissions.join(', ') || 'nothing'}.`];
  });
}

export function removeRole(name: string, flags: ServerFlags): Promise<void> {
  return withAccounts(flags, async (accounts) => {
    if (await accounts.removeRole(name)) return [`Removed the role '${name}'.`];
    throw new InvalidArgumentError(`There is no role '${name}'.`);
  });
}

async function withAccounts(flags: ServerFlags, work: (accounts: AccountControl) => Promise<string[]>): Promise<void> {
  const warnings: string[] = [];
  const onWarning = (message: string): void => void warnings.push(`warning: ${printable(message)}\n`);
  const backend = await RemoteBackend.connect({ ...(await reachOf(flags)), routing: 'basic', onWarning });
  // Later ones would break into a prompt, or tell of the session that the change itself has ended.
  process.stderr.write(warnings.join(''));
  try {
    print(await work(backend.accounts));
  } finally {
    await backend.close();
  }
}

/** Before anything is asked for. */
function checkPasswordFlags(name: string, flags: PasswordFlags): void {
  checkUserName(name);
  const { withoutPassword, newPasswordFile = STANDARD_INPUT, passwordFile, tokenFile } = flags;
  if (withoutPassword || newPasswordFile !== STANDARD_INPUT || process.stdin.isTTY) return;
  if (passwordFile !== STANDARD_INPUT && tokenFile !== STANDARD_INPUT) return;
  throw new InvalidArgumentError('Standard input can hold only one secret. Add --new-password-file.');
}

async function newPassword(name: string, flags: PasswordFlags): Promise<string | undefined> {
  const { withoutPassword, newPasswordFile = STANDARD_INPUT } = flags;
  if (withoutPassword) return undefined;
  const password = checkPassword(await readSecret(newPasswordFile, `New password for ${name}: `));
  const wasTyped = newPasswordFile === STANDARD_INPUT && process.stdin.isTTY;
  if (!wasTyped || (await askHidden('Once more: ')) === password) return password;
  throw new InvalidArgumentError('The two passwords differ. Nothing was changed.');
}

/** The last column is never cut short: a role that is not shown would be overlooked. */
function tableOf(columns: readonly string[], rows: readonly (readonly string[])[]): string[] {
  const leading = rows.map((row) =>
    row.map((text, at) => ({ text: at < row.length - 1 ? text : '-', numeric: false })),
  );
  const [heading, rule, ...lines] = formatTable(columns, leading).text.split('\n');
  return [heading!, rule!, ...lines.map((line, at) => `${line.slice(0, -1)}${rows[at]!.at(-1)}`.trimEnd())];
}
