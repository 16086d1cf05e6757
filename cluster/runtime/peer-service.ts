import type { MethodDefinition } from '@grpc/grpc-js';
import { tagOf, WireReader, WireType } from '../../proto/wire/reader.ts';
import { varintSize } from '../../proto/wire/writer.ts';

const FRAME_TAG = tagOf(1, WireType.delimited);

/** `PeerService.Connect` of peer.proto. Both of its messages are a single bytes field, so a frame stands for either. */
export const connectMethod: MethodDefinition<Uint8Array, Uint8Array> = {
  path: '/tessera.peer.v1.PeerService/Connect',
  requestStream: true,
  responseStream: true,
  requestSerialize: serialize,
  requestDeserialize: deserialize,
  responseSerialize: serialize,
  responseDeserialize: deserialize,
};

function serialize(frame: Uint8Array): Buffer {
  const message = Buffer.allocUnsafe(1 + varintSize(frame.length) + frame.length);
  let position = 0;
  let rest = frame.length;
  message[position++] = FRAME_TAG;
  for (; rest >= 0x80; rest >>>= 7) message[position++] = rest | 0x80;
  message[position++] = rest;
  message.set(frame, position);
  return message;
}

/** Returns a view of the message. */
function deserialize(message: Buffer): Uint8Array {
  const reader = new WireReader(message);
  let frame: Uint8Array | undefined;
  while (!reader.done) {
    const tag = reader.varint();
    if (tag === FRAME_TAG) frame = reader.bytes();
    else reader.skip(tag);
  }
  return frame ?? new Uint8Array(0);
}
