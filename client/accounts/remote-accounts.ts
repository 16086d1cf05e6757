import { randomUUID } from 'node:crypto';
import { SecurityService } from '../../proto/generated/tessera/grid/v1/security_pb.ts';
import { checkNewUser, checkPermissions, checkUserChange } from '../../proto/security/account-checks.ts';
import type { AccountControl } from '../../proto/security/accounts.ts';
import { checkRoleName, checkUserName, type Permission } from '../../proto/security/roles.ts';
import type { Call } from '../remote-control.ts';

/** Each change has a request id, so `call` may repeat it. */
export function remoteAccounts(call: Call): AccountControl {
  const { method } = SecurityService;
  return {
    async whoAmI() {
      const { name, roles } = await call(method.whoAmI, {});
      return { name, roles };
    },
    async users() {
      const { users } = await call(method.listUsers, {});
      return users.map(({ name, roles, hasPassword }) => ({ name, roles, hasPassword }));
    },
    async createUser(name, user, requestId = randomUUID()) {
      await call(method.createUser, { name: checkUserName(name), ...checkNewUser(user), requestId });
    },
    async changeUser(name, change, requestId = randomUUID()) {
      const { password, grant, revoke } = checkUserChange(change);
      const credentials =
        typeof password === 'string'
          ? ({ case: 'password', value: password } as const)
          : ({ case: 'removePassword', value: password === null } as const);
      await call(method.changeUser, { name: checkUserName(name), credentials, grant, revoke, requestId });
    },
    async removeUser(name, requestId = randomUUID()) {
      return (await call(method.removeUser, { name: checkUserName(name), requestId })).removed;
    },
    async roles() {
      const { roles } = await call(method.listRoles, {});
      return roles.map(({ name, permissions }) => ({ name, permissions: permissions as Permission[] }));
    },
    async defineRole(name, permissions, requestId = randomUUID()) {
      await call(method.defineRole, {
        name: checkRoleName(name),
        permissions: checkPermissions(permissions),
        requestId,
      });
    },
    async removeRole(name, requestId = randomUUID()) {
      return (await call(method.removeRole, { name: checkRoleName(name), requestId })).removed;
    },
  };
}
