import assert from 'node:assert/strict';
import { METHODS } from 'node:http';
import { chooseAlpn, detectProtocol, LONGEST_OPENING } from '../../../node/endpoints/protocol-detection.ts';
import { drawList } from '../codec.ts';
import { mutateBytes } from '../mutation/bytes.ts';
import { type Entry, REFUSED } from '../target.ts';

const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
const OPENINGS = [
  [`${PREFACE}\0\0\0\x04\0\0\0\0\0`],
  ['\x16\x03\x01\x02\x00\x01\x00\x01\xfc\x03\x03'],
  METHODS.map((method) => `${method} /rest/v2/caches HTTP/1.1\r\nHost: a\r\n\r\n`),
  // What others send to the wrong port.
  ['*1\r\n$4\r\nPING\r\n', 'SSH-2.0-OpenSSH\r\n', 'PRI * HTTP/1.1\r\n', 'get key\r\n'],
];

/** What a connection has to begin with to be taken for each. */
const SIGNS = {
  grpc: (text: string) => text.startsWith(PREFACE),
  tls: (text: string) => text.startsWith('\x16\x03'),
  http: (text: string) => METHODS.some((method) => text.startsWith(`${method} `)),
};

const OFFERS = ['h2', 'http/1.1', 'http/1.0', 'grpc-exp', 'h3', 'H2', '', '__proto__'];

export const entries: Entry[] = [
  {
    name: 'first bytes',
    draw: (random) => mutateBytes(Buffer.from(random.pick(random.pick(OPENINGS)), 'latin1'), random),
    // The properties hold of what is turned away too, so they are checked here.
    parse(head: Buffer) {
      const protocol = detectProtocol(head);
      const text = head.toString('latin1', 0, 100);
      for (const [name, fits] of Object.entries(SIGNS)) assert.equal(protocol === name, fits(text), name);
      // However the bytes are split into packets, the first verdict is the last, and it is not long in coming.
      let decided = false;
      for (let length = 0; length <= Math.min(head.length, LONGEST_OPENING); length++) {
        const early = detectProtocol(head.subarray(0, length));
        decided ||= early !== 'undecided';
        assert.ok(decided ? early === protocol : length < LONGEST_OPENING, `${early} after ${length} bytes`);
      }
      return protocol === 'unknown' || protocol === 'undecided' ? REFUSED : protocol;
    },
    refusals: [],
  },
  {
    name: 'ALPN offers',
    draw: (random) =>
      drawList(random, () =>
        random.chance(0.7)
          ? random.pick(OFFERS)
          : mutateBytes(Buffer.from(random.pick(OFFERS)), random).toString('latin1'),
      ),
    parse: (offers: string[]) => chooseAlpn(offers) ?? REFUSED,
    refusals: [],
    check: (chosen: string, offers: string[]) => assert.ok(offers.includes(chosen)),
  },
];
