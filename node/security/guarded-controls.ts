// The administrative faces of a node, each call under its rule.
import type { SearchControl } from '../../proto/search-control.ts';
import type { AccountControl } from '../../proto/security/accounts.ts';
import type { TaskControl } from '../../proto/tasks.ts';
import type { NodeControl } from '../operations/control.ts';
import type { Rescue } from '../operations/rescue.ts';
import { ANY_ROLE, type Guard, type Need } from './guard.ts';
import { May } from './rights.ts';

export type GuardedControl = Pick<NodeControl, 'self' | 'status' | 'stop' | 'start' | 'statistics' | 'shutDownCluster'>;
export type GuardedRescue = Pick<Rescue, 'giveUp' | 'recover'>;

const ADMIN: Need = { may: May.admin };
const EXEC: Need = { may: May.exec };

export function guardedControl(control: NodeControl, guard: Guard): GuardedControl {
  const running =
    (verb: 'stop' | 'start'): NodeControl['stop'] =>
    (cache, member, requestId) =>
      guard.audited({ may: May.lifecycle, cache }, { action: `${verb}Cache`, target: cache }, () =>
        control[verb](cache, member, requestId),
      );
  return {
    self: control.self,
    status: (cache, member) => guard.run(ANY_ROLE, () => control.status(cache, member)),
    stop: running('stop'),
    start: running('start'),
    statistics: (cache) => guard.run({ may: May.monitor, cache }, () => control.statistics(cache)),
    shutDownCluster: (requestId) =>
      guard.audited({ may: May.lifecycle }, { action: 'shutDownCluster' }, () => control.shutDownCluster(requestId)),
  };
}

export function guardedRescue(rescue: Rescue, guard: Guard): GuardedRescue {
  return {
    giveUp: (member, consent) =>
      guard.audited(ADMIN, { action: 'giveUpMember', target: member, detail: { consent } }, () =>
        rescue.giveUp(member, consent),
      ),
    recover: (consent) =>
      guard.audited(ADMIN, { action: 'recover', detail: { consent } }, () => rescue.recover(consent)),
  };
}

export function guardedSearch(search: SearchControl, guard: Guard): SearchControl {
  const admin = (cache: string): Need => ({ may: May.admin, cache });
  return {
    // A caller asks these two again and again under one id, until they are done.
    reindex: (target, id) =>
      guard.audited(admin(target.cache), { action: 'reindex', target: target.cache, once: id }, () =>
        search.reindex(target, id),
      ),
    updateSchema: (target, id) =>
      guard.audited(admin(target.cache), { action: 'updateIndexSchema', target: target.cache, once: id }, () =>
        search.updateSchema(target, id),
      ),
    clearIndex: (target) =>
      guard.audited(admin(target.cache), { action: 'clearIndex', target: target.cache }, () =>
        search.clearIndex(target),
      ),
    statistics: (target) => guard.run({ may: May.monitor, cache: target.cache }, () => search.statistics(target)),
    resetStatistics: (target) => guard.run(admin(target.cache), () => search.resetStatistics(target)),
  };
}

/** A task runs with the node's own rights, so a role on some caches is not enough to start one. */
export function guardedTasks(tasks: TaskControl, guard: Guard): TaskControl {
  return {
    execute: (call, target, options) =>
      guard.audited(EXEC, { action: 'execute', target: call.name }, () => tasks.execute(call, target, options)),
    executeOnAll: (call, options) =>
      guard.audited(EXEC, { action: 'execute', target: call.name }, () => tasks.executeOnAll(call, options)),
    plugins: (member, options) => guard.run({ may: May.monitor }, () => tasks.plugins(member, options)),
  };
}

export function guardedAccounts(accounts: AccountControl, guard: Guard): AccountControl {
  const change = <T>(action: string, target: string, detail: object | undefined, work: () => Promise<T>): Promise<T> =>
    guard.audited(ADMIN, { action, target, detail }, work);
  return {
    whoAmI: () => guard.run(ANY_ROLE, async () => ({ name: guard.principal.name, roles: guard.grants })),
    users: () => guard.run(ADMIN, () => accounts.users()),
    createUser: (name, user, requestId) =>
      change('createUser', name, { roles: user.roles }, () => accounts.createUser(name, user, requestId)),
    changeUser(name, wanted, requestId) {
      const detail = { grant: wanted.grant, revoke: wanted.revoke, changesPassword: wanted.password !== undefined };
      return change('changeUser', name, detail, () => accounts.changeUser(name, wanted, requestId));
    },
    removeUser: (name, requestId) => change('removeUser', name, undefined, () => accounts.removeUser(name, requestId)),
    roles: () => guard.run(ADMIN, () => accounts.roles()),
    defineRole: (name, permissions, requestId) =>
      change('defineRole', name, { permissions }, () => accounts.defineRole(name, permissions, requestId)),
    removeRole: (name, requestId) => change('removeRole', name, undefined, () => accounts.removeRole(name, requestId)),
  };
}
