import { type CacheDefinition, hasSharedStore, isPerMember } from '../../proto/cache-settings.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { type Interest, MAX_HEARTBEAT_MS, MIN_HEARTBEAT_MS, type SyncListener } from '../../proto/listening.ts';
import { checkWholeNumber } from '../../proto/options.ts';
import { isLogged } from './entry-events.ts';

/** Refuses a subscription that would not get what it asks for. `phase` is that of a synchronous listener. */
export function checkInterest(interest: Interest, definition: CacheDefinition, phase?: SyncListener['phase']): void {
  const { heartbeatMs } = interest;
  if (heartbeatMs !== undefined) checkWholeNumber(heartbeatMs, 'heartbeat_ms', MIN_HEARTBEAT_MS, MAX_HEARTBEAT_MS);
  const flaw = flawIn(interest, definition) ?? (phase && flawInSync(interest, definition, phase));
  if (flaw !== undefined) throw new InvalidArgumentError(flaw);
}

export function checkContinuous(definition: CacheDefinition): void {
  if (!hasSharedStore(definition)) return;
  throw new InvalidArgumentError(
    `A continuous query would miss what '${definition.name}' has only in its shared store. Use a listener, or repeat a query.`,
  );
}

function flawIn(interest: Interest, definition: CacheDefinition): string | undefined {
  const { events, scope = 'cluster', includeCurrentState, nearCache } = interest;
  if (events.length === 0) return 'A subscription needs at least one entry event.';
  // An entry that leaves one owner's memory for its local store is still what a near cache holds.
  const unlogged = events.find((type) => !isLogged(type, definition) && !(nearCache && type === 'evicted'));
  if (scope === 'cluster' && unlogged) {
    return (
      `'${unlogged}' events of '${definition.name}' are each node's own, and are not sent through the cluster. ` +
      "Listen on an embedded node, with the scope 'local' or 'primary'."
    );
  }
  if (!includeCurrentState) return undefined;
  if (scope !== 'cluster') return "'includeCurrentState' needs the scope 'cluster'.";
  if (!events.includes('created')) return "The current state comes as 'created' events, so listen to those too.";
  if (!hasSharedStore(definition)) return undefined;
  return `'includeCurrentState' would miss what '${definition.name}' has only in its shared store. Subscribe, then iterate.`;
}

function flawInSync(interest: Interest, definition: CacheDefinition, phase: SyncListener['phase']): string | undefined {
  if (phase === 'before') {
    if ((interest.scope ?? 'cluster') === 'cluster') return "The phase 'before' needs the scope 'local' or 'primary'.";
    return interest.events.includes('expired') ? "'expired' has no phase 'before'." : undefined;
  }
  if (definition.replication !== 'async' || isPerMember(definition)) return undefined;
  return `'${definition.name}' answers a write before it is applied, so no listener can be done by then. Set 'sync: false'.`;
}
