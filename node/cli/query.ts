import { RemoteBackend } from '../../client/remote-backend.ts';
import type { QueryAnswer } from '../../proto/query.ts';
import { schemasToShow } from '../endpoints/rest/current-schemas.ts';
import { searchJson } from '../endpoints/rest/search-json.ts';
import { formatAnswer } from './query-table.ts';
import { printable } from './terminal.ts';

export interface QueryFlags {
  readonly server: string;
  readonly offset: number;
  readonly maxResults?: number;
  readonly json?: boolean;
}

/** Short, since someone is waiting to learn that the address is wrong. The query itself may take far longer. */
const CONNECT_TIMEOUT_MS = 4000;
const QUERY_TIMEOUT_MS = 60_000;

export async function query(cache: string, text: string, flags: QueryFlags): Promise<void> {
  const { server, offset, maxResults, json } = flags;
  const backend = await RemoteBackend.connect({
    servers: [server],
    timeoutMs: CONNECT_TIMEOUT_MS,
    onWarning: (message) => process.stderr.write(`warning: ${printable(message)}\n`),
  });
  const asTable = async (answer: QueryAnswer): Promise<string> => {
    const cells = answer.rows.flatMap((row) => row.cells);
    return formatAnswer(answer, offset, await schemasToShow(backend, cells));
  };
  try {
    const request = { text, params: new Map(), offset, maxResults };
    const answer = await backend.query(cache, request, { timeoutMs: QUERY_TIMEOUT_MS });
    process.stdout.write(`${json ? printable(await searchJson(answer, backend)) : await asTable(answer)}\n`);
  } finally {
    await backend.close();
  }
}
