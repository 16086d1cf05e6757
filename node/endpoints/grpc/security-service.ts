import { SecurityService } from '../../../proto/generated/tessera/grid/v1/security_pb.ts';
import type { Permission } from '../../../proto/security/roles.ts';
import { type Handler, unary } from './handlers.ts';

export function securityHandlers(): Handler[] {
  const { method } = SecurityService;
  return [
    unary(method.whoAmI, async (_, { accounts }) => {
      const { name, roles } = await accounts.whoAmI();
      return { name, roles: [...roles] };
    }),
    unary(method.listUsers, async (_, { accounts }) => ({
      users: (await accounts.users()).map((user) => ({ ...user, roles: [...user.roles] })),
    })),
    unary(method.createUser, ({ name, password, roles, requestId }, { accounts }) =>
      accounts.createUser(name, { password, roles }, requestId).then(() => ({})),
    ),
    unary(method.changeUser, async ({ name, credentials, grant, revoke, requestId }, { accounts }) => {
      const password = credentials.case === 'password' ? credentials.value : credentials.value ? null : undefined;
      await accounts.changeUser(name, { password, grant, revoke }, requestId);
      return {};
    }),
    unary(method.removeUser, async ({ name, requestId }, { accounts }) => ({
      removed: await accounts.removeUser(name, requestId),
    })),
    unary(method.listRoles, async (_, { accounts }) => ({
      roles: (await accounts.roles()).map(({ name, permissions }) => ({ name, permissions: [...permissions] })),
    })),
    unary(method.defineRole, ({ name, permissions, requestId }, { accounts }) =>
      accounts.defineRole(name, permissions as Permission[], requestId).then(() => ({})),
    ),
    unary(method.removeRole, async ({ name, requestId }, { accounts }) => ({
      removed: await accounts.removeRole(name, requestId),
    })),
  ];
}
