import assert from 'node:assert/strict';
import { Codec, type Packet } from '../../../cluster/gossip/codec.ts';
import { Courier } from '../../../cluster/gossip/courier.ts';
import { decodeLetter, encodeLetter, MAX_BODY_BYTES } from '../../../cluster/gossip/letter.ts';
import { MAX_ACCUSERS, MAX_INCARNATION, statuses } from '../../../cluster/gossip/rumor.ts';
import { MAX_SEALED_BYTES, Seal } from '../../../cluster/gossip/seal.ts';
import { PROTOCOL_VERSION } from '../../../cluster/member.ts';
import { SeededRandom } from '../../simulation/world/random.ts';
import { World } from '../../simulation/world/world.ts';
import { keyringOf } from '../../support/keys.ts';
import { agree, at, detailsOf, startMember } from '../../unit/cluster/gossip/cluster.ts';
import { drawList, drawName, drawNumber } from '../codec.ts';
import { mutateBytes } from '../mutation/bytes.ts';
import { type Entry, REFUSED } from '../target.ts';

/** Always the same members, so that a packet can be about them before they are started. */
async function startPair() {
  const world = new World(1);
  const members = [await startMember(world, 'a'), await startMember(world, 'b')];
  await world.until(() => agree(members), 5000);
  return { world, members };
}

const STRANGERS = ['x', 'y'].map((host) => ({
  ...detailsOf(host),
  id: Buffer.alloc(8, host).toString('hex'),
  boot: 1,
}));
const MEMBERS = [...(await startPair()).members.map(({ self }) => self), ...STRANGERS];
const KINDS = ['ping', 'ack', 'news', 'exchange'];
const TARGETED_KINDS = ['pingRequest', 'relayedAck', 'nack', 'refused'];

function drawRumor(random: SeededRandom) {
  const member = random.pick(MEMBERS);
  const changed = {
    ...member,
    boot: member.boot + random.int(-1, 1),
    name: drawName(random).repeat(random.int(0, 30)),
  };
  return {
    member: random.chance(0.8) ? member : changed,
    incarnation: random.pick([0, 1, drawNumber(random), MAX_INCARNATION - random.int(0, 1)]),
    status: random.pick(statuses),
    leaving: random.chance(0.2),
    formed: random.chance(0.8),
    accusers: drawList(random, () => random.pick(MEMBERS).id).slice(0, MAX_ACCUSERS),
  };
}

const codec = new Codec(() => undefined);

function drawBody(random: SeededRandom): Uint8Array {
  const { id, boot } = random.pick(MEMBERS);
  const message = random.chance(0.5)
    ? { kind: random.pick(KINDS) }
    : { kind: random.pick(TARGETED_KINDS), target: { id, boot } };
  return codec.encode({ message, sender: drawRumor(random), rumors: drawList(random, drawRumor) }).body;
}

function drawLetter(random: SeededRandom): Buffer {
  const [offer, clock, third, fourth] = Array.from({ length: 4 }, () => drawNumber(random));
  const envelope = { version: PROTOCOL_VERSION, clusterId: random.pick([undefined, 'blue']), body: drawBody(random) };
  const rest = random.chance(0.3)
    ? { kind: 'challenge', refusedSerial: third, refusedOffer: fourth }
    : { kind: 'delivery', ticket: third, sentAt: fourth, envelope };
  return Buffer.from(encodeLetter({ offer, clock, ...rest }));
}

const receiver = new Seal(keyringOf('new,secret'), new SeededRandom(0));

export const entries: Entry[] = [
  {
    name: 'sealed datagrams',
    draw(random) {
      const [secret, content] = [random.pick(['new', 'secret', 'secret', 'wrong']), drawLetter(random)];
      const sealed = Buffer.from(new Seal(keyringOf(secret), random).close(content));
      const datagram = random.chance(0.2) ? sealed : mutateBytes(sealed, random);
      return { datagram, content, genuine: secret !== 'wrong' && datagram.equals(sealed) };
    },
    parse({ datagram, genuine }) {
      const opened = receiver.open(datagram);
      assert.equal(typeof opened === 'object', genuine, 'Just what was sealed under an accepted secret may open');
      return genuine ? opened : REFUSED;
    },
    refusals: [],
    check: (opened, { content }) => assert.deepEqual(opened.content, content),
  },
  {
    name: 'letters',
    draw: (random) => mutateBytes(drawLetter(random), random).subarray(0, MAX_SEALED_BYTES),
    parse: (content: Buffer) => decodeLetter(content) ?? REFUSED,
    refusals: [],
    check(letter) {
      if (letter.kind === 'delivery' && !Number.isSafeInteger(letter.envelope.version)) return;
      assert.deepEqual(decodeLetter(Buffer.from(encodeLetter(letter))), letter);
    },
  },
  {
    name: 'packets',
    draw: (random) => mutateBytes(drawBody(random), random).subarray(0, MAX_SEALED_BYTES),
    parse: (body: Buffer) => codec.decode(body) ?? REFUSED,
    refusals: [],
    check(packet: Packet) {
      // A member passes on what it hears, so whatever is accepted has to fit in a packet again.
      const { body, packed } = codec.encode(packet);
      assert.ok(body.length <= MAX_BODY_BYTES && packed >= Math.min(1, packet.rumors.length));
      assert.deepEqual(codec.decode(body), { ...packet, rumors: packet.rumors.slice(0, packed) });
    },
  },
  {
    name: 'packets for running members',
    draw: (random) => ({
      bodies: Array.from({ length: 4 }, () =>
        (random.chance(0.4) ? Buffer.from(drawBody(random)) : mutateBytes(drawBody(random), random)).subarray(
          0,
          MAX_BODY_BYTES,
        ),
      ),
      clusterId: random.pick(['blue', 'blue', 'blue', 'blue', 'red', undefined]),
    }),
    /** The sender has the secret, so members may believe it. But they may not fail, nor send what the other refuses. */
    async parse({ bodies, clusterId }) {
      const { world, members } = await startPair();
      const { runtime } = world.spawn('x');
      const courier = new Courier(runtime, keyringOf('secret'));
      runtime.network.onDatagram((from, datagram) => courier.receive(from, datagram));
      for (const body of bodies) {
        courier.send(at('a'), { version: PROTOCOL_VERSION, clusterId, body });
        await world.run(150);
      }
      const [a, b] = members;
      assert.deepEqual([...a.process.errors, ...b.process.errors], []);
      assert.deepEqual(
        [...a.warnings, ...b.warnings].filter((warning) => /from [ab]:.*malformed/.test(warning)),
        [],
      );
      return clusterId === 'blue' && bodies.some((body) => codec.decode(body)) ? members : REFUSED;
    },
    refusals: [],
  },
];
