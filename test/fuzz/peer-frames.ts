// Two members shake hands and make a call in the simulator, and one frame is changed on its way.
import { Rpc, Unanswered } from '../../cluster/transport/rpc.ts';
import { InvalidArgumentError, TesseraError } from '../../proto/errors.ts';
import { Stage } from '../unit/cluster/transport/stage.ts';
import { mutateBytes } from './mutation/bytes.ts';
import { TextMutator } from './mutation/text.ts';
import { type Entry, REFUSED } from './target.ts';

/** Shows `tamper` each frame that either member receives. The same frames come every time, until it changes one. */
async function converse(tamper: (frame: Uint8Array) => Uint8Array) {
  const stage = new Stage();
  const { internet } = stage.world;
  const tapped = (handler) => {
    const received = handler.received.bind(handler);
    return Object.assign(handler, { received: (frame) => received(tamper(frame)) });
  };
  const attach = internet.attach.bind(internet);
  internet.attach = (...place) => {
    const network = attach(...place);
    return {
      ...network,
      dial: (to, handler, ...rest) => network.dial(to, tapped(handler), ...rest),
      onConnection: (accept) => network.onConnection((...given) => tapped(accept(...given))),
    };
  };
  const [a, b] = ['a', 'b'].map((name) => {
    const { id, peers, process } = stage.start(name, { clusterId: 'blue' });
    const serve = async (_, request: Uint8Array) => {
      if (request.length === 0) throw new InvalidArgumentError('Ask for something.');
      return request;
    };
    return { id, process, rpc: new Rpc('query', peers, process.runtime, serve) };
  });
  const calls = ['hello', ''].map((request) => a.rpc.call(b.id, Buffer.from(request), 1000));
  const outcomes = await stage.world.settle(Promise.allSettled(calls));
  await stage.world.run(1000);
  return { outcomes, log: [...stage.logOf('a'), ...stage.logOf('b')] };
}

const FRAMES: Buffer[] = [];
await converse((frame) => {
  FRAMES.push(Buffer.from(frame));
  return frame;
});
const isJson = (frame: Buffer) => frame.toString().startsWith('{"');
const mutator = new TextMutator(FRAMES.filter(isJson).map(String), { words: ['"refusal"'], longest: 5000 });

export const peerFrames: Entry = {
  name: 'peer frames',
  draw(random) {
    const index = random.int(0, FRAMES.length - 1);
    const valid = FRAMES[index];
    const asText = isJson(valid) && random.chance(0.8);
    return { index, frame: asText ? Buffer.from(mutator.mutate(String(valid), random)) : mutateBytes(valid, random) };
  },
  async parse({ index, frame }) {
    let count = 0;
    const { outcomes, log } = await converse((original) => (count++ === index ? frame : original));
    for (const { reason } of outcomes)
      if (reason && !(reason instanceof TesseraError || reason instanceof Unanswered)) throw reason;
    return log.some((line) => /refused|malformed/.test(line)) ? REFUSED : outcomes;
  },
  refusals: [],
};
