import type { MemberId } from '../member.ts';
import type { RaftLog } from './log.ts';
import type { Append, ReplicationReply, ReplicationRequest, SnapshotChunk } from './messages.ts';

/** Makes a log the same as one leader's, during one term. */
export class Follower {
  readonly leader: MemberId;
  readonly #log: RaftLog;
  #incoming: { readonly index: number; image: string } | undefined;

  constructor(leader: MemberId, log: RaftLog) {
    this.leader = leader;
    this.#log = log;
  }

  /** The reply may be sent once the log has been flushed. */
  receive(request: ReplicationRequest): ReplicationReply {
    return request.type === 'append' ? this.#append(request) : this.#assemble(request);
  }

  #append({ term, sequence, previous, entries, commit }: Append): ReplicationReply {
    const log = this.#log;
    if (!log.matches(previous)) {
      // The uncommitted tail is short, so sending all of it again costs less than searching it for the conflict.
      const retryAfter = previous.index > log.last.index ? log.last.index : log.commitIndex;
      return { type: 'rejected', term, sequence, retryAfter };
    }
    for (const entry of entries) log.put(entry);
    log.commitTo(commit);
    this.#incoming = undefined;
    return { type: 'accepted', term, sequence, matchIndex: previous.index + entries.length };
  }

  #assemble({ term, sequence, header, offset, text, totalLength }: SnapshotChunk): ReplicationReply {
    if (!this.#log.matches(header)) {
      if (this.#incoming?.index !== header.index) this.#incoming = { index: header.index, image: '' };
      if (offset === this.#incoming.image.length) this.#incoming.image += text;
      const { image } = this.#incoming;
      if (image.length < totalLength) return { type: 'chunk-received', term, sequence, nextOffset: image.length };
      this.#log.install({ ...header, image });
    }
    this.#incoming = undefined;
    return { type: 'accepted', term, sequence, matchIndex: header.index };
  }
}
