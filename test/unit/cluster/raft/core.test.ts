import { expect, test } from 'vitest';
import type { MemberId } from '../../../../cluster/member.ts';
import { type Batch, RaftCore, type StoredState } from '../../../../cluster/raft/core.ts';
import type { Entry } from '../../../../cluster/raft/log.ts';
import type { Append } from '../../../../cluster/raft/messages.ts';
import { SeededRandom } from '../../../simulation/world/random.ts';

const [a, b, c, d] = [...'abcd'] as MemberId[];
const genesis = { index: 1, term: 1, configuration: { voters: [a, b, c], learners: [] }, image: '' };
const noOp = (index: number, term: number): Entry => ({ type: 'no-op', index, term });
const types = ({ messages }: Batch) => messages.map(({ message }) => message.type);

/** Member a of the voters a, b and c. */
function coreWith(stored: Partial<StoredState> = {}) {
  const blank = { term: 1, votedFor: undefined, commitIndex: 1, snapshot: genesis, entries: [] };
  return new RaftCore(a, new SeededRandom(1), { ...blank, ...stored });
}

/** Flushes every write, and returns what was sent. */
function drain(core: RaftCore) {
  const sent = [];
  for (;;) {
    const { write, messages } = core.takeBatch();
    sent.push(...messages);
    if (!write) return sent;
    core.flushed();
  }
}

function elect(core: RaftCore) {
  core.campaign();
  core.receive(b, { type: 'pre-vote-granted', term: core.term + 1 });
  drain(core);
  core.receive(b, { type: 'vote-granted', term: core.term });
  return core.leadership!;
}

function accept(core: RaftCore, from: MemberId, matchIndex: number, sequence = 1) {
  core.receive(from, { type: 'accepted', term: core.term, sequence, matchIndex });
}

function append(term: number, previous: Append['previous'], entries: Entry[]): Append {
  return { type: 'append', term, sequence: 1, previous, entries, commit: 1 };
}

test('figure 8: an entry of an earlier term is not committed by counting its copies', () => {
  const core = coreWith({ term: 3, entries: [noOp(2, 2)] });
  elect(core);
  drain(core);
  accept(core, b, 2);
  accept(core, c, 2);
  expect(core.log.commitIndex).toBe(1);
  accept(core, b, 3);
  expect(core.log.commitIndex).toBe(3);
});

test('a leader sends entries while it writes them, and counts its own copy only once it is flushed', () => {
  const core = coreWith();
  elect(core);
  expect(types(core.takeBatch())).toEqual(['append', 'append']);
  accept(core, b, 2);
  expect(core.log.commitIndex).toBe(1);
  core.flushed();
  expect(core.log.commitIndex).toBe(2);
});

test('entries are acknowledged only once they are flushed, even when asked twice', () => {
  const core = coreWith();
  for (let asked = 0; asked < 2; asked++) {
    core.receive(b, append(1, genesis, [noOp(2, 1)]));
    expect(types(core.takeBatch())).toEqual([]);
  }
  core.flushed();
  expect(types(core.takeBatch())).toEqual(['accepted', 'accepted']);
});

test('a vote is flushed before it is given, and binds after a restart', () => {
  const request = { type: 'vote', term: 2, last: genesis, transfer: false } as const;
  const core = coreWith();
  core.receive(b, request);
  const batch = core.takeBatch();
  expect(types(batch)).toEqual([]);
  core.flushed();
  expect(types(core.takeBatch())).toEqual(['vote-granted']);

  const restarted = coreWith({ term: batch.write!.term, votedFor: batch.write!.votedFor });
  restarted.receive(c, request);
  expect(drain(restarted)).toEqual([]);
});

test('a candidate with a longer log from an earlier term gets no vote', () => {
  const core = coreWith({ term: 3, entries: [noOp(2, 3)] });
  core.receive(b, { type: 'vote', term: 4, last: { index: 9, term: 2 }, transfer: false });
  expect(drain(core)).toEqual([]);
});

test('a late copy of an old append does not cut the log', () => {
  const core = coreWith({ entries: [noOp(2, 1), noOp(3, 1)] });
  core.receive(b, append(1, genesis, [noOp(2, 1)]));
  expect(core.log.last.index).toBe(3);
});

test('a configuration that is overwritten ceases to hold', () => {
  const configuration = { voters: [a, b], learners: [] };
  const core = coreWith({ entries: [{ type: 'configuration', index: 2, term: 1, configuration }] });
  expect(core.log.configuration).toEqual(configuration);
  core.receive(c, append(2, genesis, [noOp(2, 2)]));
  expect(core.log.configuration).toEqual(genesis.configuration);
});

test('a leader changes no member until it has committed in its own term', () => {
  const core = coreWith();
  const leader = elect(core);
  drain(core);
  accept(core, b, 1);
  expect(leader.changeMember(d, 'learner')).toBe(false);
  accept(core, b, 2);
  expect(leader.changeMember(d, 'learner')).toBe(true);
});

test('a reply from before a removal says nothing of the member that was added again', () => {
  const core = coreWith();
  const leader = elect(core);
  drain(core);
  accept(core, b, 2);
  leader.changeMember(c, 'removed');
  drain(core);
  accept(core, b, 3);
  drain(core);
  leader.changeMember(c, 'learner');
  accept(core, c, 2, 2);
  expect(leader.contact(c)).toEqual({ silentMs: 0, heard: false, caughtUp: false });
});

test('a read is not confirmed by answers to requests that were sent before it', () => {
  const core = coreWith();
  elect(core);
  drain(core);
  core.submit({ type: 'read', id: 'r' });
  const heartbeat = drain(core).find(({ to }) => to === b)!.message as Append;
  accept(core, b, 2);
  expect(core.takeBatch().reads).toEqual([]);
  accept(core, b, 2, heartbeat.sequence);
  expect(core.takeBatch().reads).toMatchObject([{ id: 'r', index: 2 }]);
});
