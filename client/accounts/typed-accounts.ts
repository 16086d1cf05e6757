import type { Session } from '../session.ts';
import type { Roles, Users } from './account-api.ts';

export function usersOf(session: Session): Users {
  return {
    current: () => session.run(({ accounts }) => accounts.whoAmI()),
    list: () => session.run(({ accounts }) => accounts.users()),
    create: (name, user) => session.run(({ accounts }) => accounts.createUser(name, user)),
    update: (name, change) => session.run(({ accounts }) => accounts.changeUser(name, change)),
    remove: (name) => session.run(({ accounts }) => accounts.removeUser(name)),
  };
}

export function rolesOf(session: Session): Roles {
  return {
    list: () => session.run(({ accounts }) => accounts.roles()),
    set: (name, permissions) => session.run(({ accounts }) => accounts.defineRole(name, permissions)),
    remove: (name) => session.run(({ accounts }) => accounts.removeRole(name)),
  };
}
