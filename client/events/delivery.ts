import { asTesseraError, ClosedError } from '../../proto/errors.ts';
import { keyName } from '../../proto/key-name.ts';
import { type Attachment, type EventStream, type Notice, sizeOf } from '../../proto/listening.ts';
import type { EventDecoder } from './event-decoder.ts';
import { type KeyedQueue, NO_KEY } from './keyed-queue.ts';
import type { CacheEvent, EventIterator } from './listener-api.ts';

/** Feeds an asynchronous listener, which must not reject. It asks for events only as fast as the listener takes them. */
export function deliver(
  stream: EventStream,
  decoder: EventDecoder,
  queue: KeyedQueue,
  isEcho: (notice: Notice) => boolean,
  hear: (event: CacheEvent) => Promise<void>,
): Attachment {
  let catchUp!: () => void;
  let end!: (reason: unknown) => void;
  const caughtUp = new Promise<void>((resolve) => (catchUp = resolve));
  const ended = new Promise((resolve) => (end = resolve));
  const pump = async (): Promise<never> => {
    for (let scanning = true; ; ) {
      const batch = await stream.next();
      const notices = batch.notices.filter((notice) => !isEcho(notice));
      for (const [at, event] of (await decoder.decodeAll(notices)).entries()) {
        const notice = notices[at]!;
        if (event === undefined) continue;
        if (event.type === 'gap' || notice.type === 'gap') {
          // A gap is about many keys, so it has a place in the order of each.
          await queue.idle();
          queue.add(NO_KEY, 0, () => hear(event));
          await queue.idle();
        } else {
          queue.add(keyName(notice.key), sizeOf(notice), () => hear(event));
          await queue.hungry();
        }
      }
      if (!scanning || !batch.caughtUp) continue;
      scanning = false;
      await queue.idle();
      catchUp();
    }
  };
  pump().catch(end);
  void ended.then(catchUp);
  const close = (): void => {
    stream.close();
    end(new ClosedError('The subscription has been closed.'));
  };
  return { caughtUp, ended, close, preview: stream.preview };
}

export function iterate(stream: EventStream, decoder: EventDecoder): EventIterator<CacheEvent> {
  let closed = false;
  const close = (): void => {
    closed = true;
    stream.close();
  };
  async function* read(): AsyncGenerator<CacheEvent, void> {
    try {
      while (!closed) {
        for (const event of await decoder.decodeAll((await stream.next()).notices)) if (event && !closed) yield event;
      }
    } catch (error) {
      if (!(error instanceof ClosedError)) throw asTesseraError(error);
    }
  }
  const events = read();
  // A generator's own `return` would wait behind a pending `next`, and does nothing before the first.
  const iterator: EventIterator<CacheEvent> = {
    next: () => events.next(),
    return: () => {
      close();
      return events.return();
    },
    close,
    [Symbol.dispose]: close,
    [Symbol.asyncIterator]: () => iterator,
  };
  return iterator;
}
