import type { MessageInitShape } from '@bufbuild/protobuf';
import { type ContinuousRequest, RESULT_CHANGES, type ResultBatch } from './continuous.ts';
import type {
  ContinuousQueryRequest,
  ContinuousQueryRequestSchema,
  ContinuousQueryResponse,
  ContinuousQueryResponseSchema,
  ResultNotice,
  ResultNoticeSchema,
} from './generated/tessera/grid/v1/listen_pb.ts';
import { gapFromWire, gapToWire, parametersFromWire, parametersToWire, unlessEmpty } from './listen-conversions.ts';

type Notice = ResultBatch['notices'][number];

export function continuousToWire(
  cache: string,
  { text, params, resumeToken }: ContinuousRequest,
): MessageInitShape<typeof ContinuousQueryRequestSchema> {
  return { cache, query: text, parameters: parametersToWire(params), resumeToken };
}

export function continuousFromWire({ query, parameters, resumeToken }: ContinuousQueryRequest): ContinuousRequest {
  return { text: query, params: parametersFromWire(parameters), resumeToken: unlessEmpty(resumeToken) };
}

export function resultsToWire(batch: ResultBatch): MessageInitShape<typeof ContinuousQueryResponseSchema> {
  return { ...batch, columns: [...batch.columns], notices: batch.notices.map(noticeToWire) };
}

export function resultsFromWire({ columns, notices, resumeToken, caughtUp }: ContinuousQueryResponse): ResultBatch {
  return { columns, notices: notices.flatMap(noticeFromWire), resumeToken, caughtUp };
}

function noticeToWire(notice: Notice): MessageInitShape<typeof ResultNoticeSchema> {
  if (notice.type === 'gap') return { kind: { case: 'gap', value: gapToWire(notice) } };
  const value = { ...notice, type: RESULT_CHANGES.indexOf(notice.type) + 1, cells: [...notice.cells] };
  return { kind: { case: 'change', value } };
}

/** None for a kind from a later release. */
function noticeFromWire({ kind }: ResultNotice): Notice | [] {
  if (kind.case === undefined) return [];
  if (kind.case === 'gap') return gapFromWire(kind.value);
  const { type, segment, key, cells } = kind.value;
  return { type: RESULT_CHANGES[type - 1]!, segment, key, cells };
}
