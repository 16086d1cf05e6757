// Streams a cache as one JSON array, reading a page only when the client has taken the one before.

import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Flag } from '../../../proto/calls/operation.ts';
import type { ByteEntry } from '../../../proto/calls/page.ts';
import type { Ticket } from '../../admission/ticket.ts';
import type { Answer, Call } from './call.ts';
import { schemasToShow } from './current-schemas.ts';
import type { KeyWriter } from './keys.ts';
import { JSON_TYPE } from './media-type.ts';
import { listedJson } from './representation.ts';

/** Entries that are turned into JSON in one turn of the event loop. */
const SLICE = 500;

type Render = (entries: readonly ByteEntry[]) => Promise<string[]>;

export function listKeys(call: Call, keyJson: KeyWriter): Promise<Answer> {
  return list(call, Flag.withoutValue, async (entries) => {
    const keys = entries.map(({ key }) => key);
    const schemas = await schemasToShow(call.node, keys);
    return keys.map((key) => keyJson(key, schemas));
  });
}

export function listEntries(call: Call, keyJson: KeyWriter): Promise<Answer> {
  return list(call, 0, async (entries) => {
    const parts = entries.flatMap(({ key, value }) => [key, value]);
    const schemas = await schemasToShow(call.node, parts);
    return entries.map(({ key, value }) => `{"key":${keyJson(key, schemas)},"value":${listedJson(value, schemas)}}`);
  });
}

/**
 * The status goes out with the first chunk, so a failure before then is answered as any other. A later one breaks
 * the connection and leaves the array open: a part is never taken for the whole.
 */
async function list(call: Call, flags: number, render: Render): Promise<Answer> {
  const limit = call.wholeNumber('limit', -1, Number.MAX_SAFE_INTEGER) ?? -1;
  call.ticket.claim('iterations');
  const pages = call.node.cache(call.variable('cache')).pages({ signal: call.untilDisconnect() }, flags);
  const chunks = arrayOf(pages, limit === -1 ? Number.POSITIVE_INFINITY : limit, render, call.ticket);
  const first = await chunks.next();
  const body = Readable.from(chunks, { objectMode: false });
  body.unshift(first.value);
  return { status: 200, type: JSON_TYPE, body };
}

async function* arrayOf(
  pages: AsyncIterable<ByteEntry[]>,
  limit: number,
  render: Render,
  ticket: Ticket,
): AsyncGenerator<string, void> {
  let count = 0;
  let held = 0;
  for await (const page of pages) {
    const unsent = page.slice(0, limit - count);
    while (unsent.length > 0) {
      const elements = await render(unsent.splice(0, SLICE));
      const chunk = `${count === 0 ? '[' : ','}${elements.join(',')}`;
      ticket.hold(chunk.length);
      ticket.count(-held);
      held = chunk.length;
      yield chunk;
      count += elements.length;
      await nextTurn();
    }
    if (count === limit) break;
  }
  yield count === 0 ? '[]' : ']';
}
