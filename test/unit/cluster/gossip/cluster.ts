import { Gossip } from '../../../../cluster/gossip/gossip.ts';
import { StoredIdentity } from '../../../../cluster/identity.ts';
import { CLUSTER_PORT } from '../../../simulation/world/process.ts';
import { World } from '../../../simulation/world/world.ts';
import { keyringOf } from '../../../support/keys.ts';

export const at = (host) => ({ host, port: CLUSTER_PORT });
export const namesOf = (members) => members.map(({ name }) => name).join('');

export function detailsOf(host, name = host) {
  return { name, clusterAddress: at(host), clientAddress: { host, port: 11222 }, zone: '', machine: host };
}

/** Runs a scenario for several seeds. `SEEDS=50` runs fifty times as many. */
export async function forSeeds(count, scenario) {
  for (let seed = 1; seed <= count * Number(process.env.SEEDS ?? 1); seed++) {
    await scenario(new World(seed), seed).catch((cause) => {
      throw new Error(`Seed ${seed}: ${cause.message}`, { cause });
    });
  }
}

/** Starts a process that only gossips, and records its events. A `clusterId` of null leaves it without a cluster. */
export async function startMember(world, host, options = {}) {
  const { seeds = ['a'], secret = 'secret', clusterId = 'blue', name = host, disk, knownAddresses } = options;
  const process = world.spawn(host, disk);
  const warnings = [];
  const runtime = { ...process.runtime, log: { ...process.runtime.log, warn: (_, message) => warnings.push(message) } };
  const identity = await world.settle(StoredIdentity.open(runtime, detailsOf(host, name)));
  if (clusterId !== null) await world.settle(identity.adopt(clusterId));
  const keyring = keyringOf(secret);
  const gossip = new Gossip(identity, runtime, { seeds: seeds.map(at), keyring, knownAddresses });
  const events = { views: [], merges: [], lost: [] };
  gossip.viewChanged.on((change) => events.views.push(`${namesOf(change.oldMembers)}>${namesOf(change.newMembers)}`));
  gossip.merged.on(({ mergedViews }) => events.merges.push(mergedViews.map(namesOf).join('+')));
  gossip.lost.on((member) => events.lost.push(member.name));
  gossip.start();
  return { host, process, identity, self: identity.self, gossip, keyring, warnings, events };
}

/** Whether each of the members sees all of them and nobody else. */
export function agree(members) {
  return (
    members.every(({ gossip }) => gossip.view.length === members.length) &&
    members.every(({ gossip }) => members.every(({ self }) => gossip.member(self.id)?.boot === self.boot))
  );
}

/** A settled cluster of members a, b, c and so on, in order of seniority, with no events recorded yet. */
export async function startCluster(world, size) {
  const members = [];
  for (const host of 'abcdefg'.slice(0, size)) {
    members.push(await startMember(world, host));
    await world.run(world.random.between(1, 100));
  }
  await world.until(() => agree(members), 1000);
  await world.run(world.random.between(300, 1000));
  for (const { events } of members) Object.assign(events, { views: [], merges: [], lost: [] });
  return members;
}
