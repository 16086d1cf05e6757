// What can be said of a change without knowing the accounts. The client checks before it encodes, and the node again.
import { InvalidArgumentError, LimitExceededError } from '../errors.ts';
import { limits } from '../limits.ts';
import { checkChoice, checkOptionNames, listOf } from '../options.ts';
import { MIN_PASSWORD_LENGTH, type NewUser, type UserChange } from './accounts.ts';
import { checkRoleName, PERMISSIONS, type Permission, parseGrant } from './roles.ts';

export function checkPassword(password: string): string {
  if (typeof password !== 'string' || password.length < MIN_PASSWORD_LENGTH || /\p{Cc}/u.test(password)) {
    throw new InvalidArgumentError(`A password is text of at least ${MIN_PASSWORD_LENGTH} characters on one line.`);
  }
  if (password.length <= limits.passwordLength) return password;
  throw new LimitExceededError(`A password has at most ${limits.passwordLength} characters.`);
}

export function checkNewUser(user: NewUser): { password: string | undefined; roles: string[] } {
  checkShape(user, 'setting', ['password', 'roles']);
  const { password, roles = [] } = user;
  return {
    password: password === undefined ? undefined : checkPassword(password),
    roles: checkGrants(roles, 'roles'),
  };
}

export function checkUserChange(change: UserChange): UserChange & { grant: string[]; revoke: string[] } {
  checkShape(change, 'change', ['password', 'grant', 'revoke']);
  const { password } = change;
  const [grant, revoke] = [checkGrants(change.grant ?? [], 'grant'), checkGrants(change.revoke ?? [], 'revoke')];
  const both = grant.find((role) => revoke.includes(role));
  if (both !== undefined) throw new InvalidArgumentError(`'${both}' is both granted and revoked.`);
  return { password: password === undefined || password === null ? password : checkPassword(password), grant, revoke };
}

/** In their usual order, each once. */
export function checkPermissions(given: readonly string[]): Permission[] {
  const listed = listOf(given, "A role's permissions must be a list, such as ['read', 'write']");
  for (const permission of listed) checkChoice(permission, 'permission', PERMISSIONS);
  return PERMISSIONS.filter((permission) => listed.includes(permission));
}

export function checkGrants(given: readonly string[], what: string): string[] {
  const grants = [...new Set(listOf(given, `'${what}' must be a list, such as ['observer', 'application:books']`))];
  if (grants.length > limits.grants) throw new LimitExceededError(`A user has at most ${limits.grants} roles.`);
  for (const grant of grants) {
    if (typeof grant !== 'string') throw new InvalidArgumentError(`Each of '${what}' must be text.`);
    const { role, caches } = parseGrant(grant);
    checkRoleName(role);
    if (caches === undefined || namesCaches(caches)) continue;
    throw new InvalidArgumentError(`After '${role}:' comes a cache's name, or the start of some names and then a *.`);
  }
  return grants;
}

function namesCaches(text: string): boolean {
  return text !== '' && text.length <= limits.cacheNameLength && /^[^*\p{C}]*\*?$/u.test(text);
}

/** What is given in place of the object is likely the password itself, so it is not quoted. */
function checkShape(given: object, what: string, known: readonly string[]): void {
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    throw new InvalidArgumentError(`Expected an object of ${what}s (${known.join(', ')}) after the user's name.`);
  }
  checkOptionNames(given, what, known);
}
