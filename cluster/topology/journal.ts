import type { Log } from '../runtime/runtime.ts';
import { memberOf, type Topology } from './topology.ts';

/** Logs what the cluster has decided about its members. */
export function logMemberChanges(log: Log, before: Topology, after: Topology): void {
  for (const { id, boot, name, up, leaving } of after.members) {
    const was = memberOf(before, id);
    const fields = { member: name, id };
    if (was?.boot !== boot) log.info(fields, was ? 'A member has restarted, and holds nothing' : 'A member has joined');
    else if (up && !was.up) log.info(fields, 'A member is up again');
    else if (!up && was.up && !leaving) log.warn(fields, 'A member is down');
    else if (leaving && !was.leaving) log.info(fields, 'A member is handing off before it stops');
  }
  for (const { id, name } of before.members) {
    if (!memberOf(after, id)) log.info({ member: name, id }, 'A member has been removed');
  }
}
