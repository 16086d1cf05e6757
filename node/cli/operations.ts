import { type DescMessage, type MessageInitShape, type MessageShape, toJsonString } from '@bufbuild/protobuf';
import { loginFor } from '../../client/login/login.ts';
import { checkTlsOptions } from '../../client/tls-options.ts';
import { DEFAULT_PORT, parseAddress } from '../../proto/address.ts';
import { InvalidArgumentError, NotAppliedError, OutcomeUnknownError } from '../../proto/errors.ts';
import {
  type ConsentSchema,
  type GetStatusResponse,
  GetStatusResponseSchema,
  OperationsService,
  type Toll,
} from '../../proto/generated/tessera/grid/v1/operations_pb.ts';
import { openChannel } from '../../proto/grpc/dial.ts';
import type { Method } from '../../proto/grpc/methods.ts';
import { callUnary, Interrupted } from '../../proto/grpc/unary.ts';
import { reachOf } from './reach.ts';
import type { ServerFlags } from './server-option.ts';
import { formatTable } from './table.ts';
import { confirmed, print, printable } from './terminal.ts';

const LOGIN_TIMEOUT_MS = 10_000;
const STATUS_TIMEOUT_MS = 10_000;
const RUNS_SHOWN = 8;
const RESCUE_TIMEOUT_MS = 90_000;

const { method } = OperationsService;

export interface RescueFlags extends ServerFlags {
  readonly yes?: boolean;
}

type Consent = MessageInitShape<typeof ConsentSchema>;

export async function status({ json, ...flags }: ServerFlags & { json?: boolean }): Promise<void> {
  const response = await (await callerFor(flags))(method.getStatus, {}, STATUS_TIMEOUT_MS);
  const options = { useProtoFieldName: true, alwaysEmitImplicit: true };
  print(json ? [toJsonString(GetStatusResponseSchema, response, options)] : describeStatus(response));
}

export async function giveUp(member: string, flags: RescueFlags): Promise<void> {
  const call = await callerFor(flags);
  const warning = 'If it is still running, cut off from the others, writes that it has acknowledged may be lost.';
  await rescue(flags, warning, async (consent) => {
    return (await call(method.giveUpMember, { member, consent }, RESCUE_TIMEOUT_MS)).toll!;
  });
}

export async function recover(flags: RescueFlags): Promise<void> {
  const call = await callerFor(flags);
  const warning =
    'They must be gone for good: if they are only cut off, there will be two clusters. Whatever they decided after ' +
    'the survivors last heard from them is lost too, with any writes that they acknowledged in that time.';
  await rescue(flags, warning, async (consent) => (await call(method.recover, { consent }, RESCUE_TIMEOUT_MS)).toll!);
}

/** Says what would be lost, asks, acts, and says what was. */
async function rescue({ yes }: RescueFlags, warning: string, run: (consent?: Consent) => Promise<Toll>): Promise<void> {
  const foreseen = await run();
  const names = foreseen.members.map(({ name, id }) => `${name} (${id})`).join(', ');
  print([`This gives up: ${names || 'no member'}.`, warning, ...describeLosses(foreseen, 'will be')]);
  if (!yes && !(await confirmed())) throw new InvalidArgumentError('Nothing was changed. To go ahead, add --yes.');

  const lostSegments = foreseen.losses.reduce((count, { segments }) => count + segments.length, 0);
  const toll = await run({ memberIds: foreseen.members.map(({ id }) => id), lostSegments });
  print(['Done.', ...describeLosses(toll, 'were')]);
}

function describeLosses({ losses }: Toll, tense: 'will be' | 'were'): string[] {
  if (losses.length === 0) return ['Every segment has a copy on another member.'];
  return losses.map(
    ({ cache, segments }) => `In '${cache}', ${segments.length} segments ${tense} emptied: ${ranges(segments)}.`,
  );
}

function describeStatus({ clusterId, safe, reasons, members, unavailable, losses }: GetStatusResponse): string[] {
  const rows = members.map(({ name, id, address, state, voter, leader, primaries, copies }) =>
    [name, id, address, state, leader ? 'leader' : voter ? 'voter' : '', primaries, copies].map((cell) => ({
      text: String(cell),
      numeric: typeof cell === 'number',
    })),
  );
  const table = formatTable(['member', 'id', 'address', 'state', 'role', 'primaries', 'copies'], rows).text;
  return [
    `${clusterId ? `Cluster ${clusterId}` : 'The cluster'} is ${safe ? 'safe' : 'not safe'}.`,
    ...reasons.map((reason) => `- ${reason}`),
    ...(members.length > 0 ? ['', ...table.split('\n')] : []),
    ...unavailable.flatMap(({ cache, segments, reason }) => [
      '',
      `Unavailable: ${segments.length} segments of '${cache}', because ${reason}.`,
      `  ${ranges(segments)}`,
    ]),
    ...losses.flatMap(({ cache, segments }) => [
      '',
      `Lost: ${segments.length} segments of '${cache}' have gone on with what a store had, or empty.`,
    ]),
  ];
}

/** Writes ascending numbers as `0-3, 7`. A long list is cut short; `status --json` has them all. */
function ranges(numbers: readonly number[]): string {
  const starts = numbers.filter((number, at) => numbers[at - 1] !== number - 1);
  const ends = numbers.filter((number, at) => numbers[at + 1] !== number + 1);
  const runs = starts.map((start, at) => (start === ends[at] ? `${start}` : `${start}-${ends[at]}`));
  return runs.slice(0, RUNS_SHOWN).join(', ') + (runs.length > RUNS_SHOWN ? ', …' : '');
}

type Call = <I extends DescMessage, O extends DescMessage>(
  rpc: Method<I, O>,
  request: MessageInitShape<I>,
  timeoutMs: number,
) => Promise<MessageShape<O>>;

/** Straight to the one node, which need not be an active member as it must for a client. A login needs no majority. */
async function callerFor(flags: ServerFlags): Promise<Call> {
  const { server } = flags;
  const address = parseAddress(server, DEFAULT_PORT);
  const { tls, auth } = await reachOf(flags);
  const warn = (message: string): void => void process.stderr.write(`warning: ${printable(message)}\n`);
  const logIn = await loginFor(auth, { encrypted: Boolean(tls), timeoutMs: LOGIN_TIMEOUT_MS, warn });
  return async (rpc, request, timeoutMs) => {
    const channel = openChannel(address, { tls: checkTlsOptions(tls)(address) });
    const impatience = setTimeout(() => channel.destroy(), LOGIN_TIMEOUT_MS);
    let acting = false;
    try {
      await logIn?.(channel, address);
      clearTimeout(impatience);
      acting = 'consent' in request && Boolean(request.consent);
      return await callUnary(channel, rpc, request, timeoutMs);
    } catch (error) {
      if (!(error instanceof Interrupted)) throw error;
      if (channel.trouble) throw new NotAppliedError(`Cannot use the node at ${server}: ${channel.trouble}.`);
      if (!acting) throw new NotAppliedError(`No Tessera node answers at ${server}.`);
      throw new OutcomeUnknownError(`${server} stopped answering. See with 'tessera status' what was done.`);
    } finally {
      clearTimeout(impatience);
      channel.destroy();
    }
  };
}
