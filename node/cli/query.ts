import { RemoteBackend } from '../../client/remote-backend.ts';
import type { QueryAnswer } from '../../proto/query.ts';
import { readHit } from '../../proto/schema/mismatch.ts';
import { unmarshal } from '../../proto/values/marshal.ts';
import { schemasToShow } from '../endpoints/rest/current-schemas.ts';
import { searchJson } from '../endpoints/rest/search-json.ts';
import { formatAnswer } from './query-table.ts';
import { printable } from './terminal.ts';

export interface QueryFlags {
  readonly server: string;
  readonly offset: number;
  readonly maxResults?: number;
  readonly timeoutMs: number;
  readonly json?: boolean;
}

/** Short, since someone is waiting to learn that the address is wrong. The query itself may take far longer. */
const CONNECT_TIMEOUT_MS = 4000;

export async function query(cache: string, text: string, flags: QueryFlags): Promise<void> {
  const { server, offset, maxResults, timeoutMs, json } = flags;
  const backend = await RemoteBackend.connect({
    servers: [server],
    timeoutMs: Math.min(timeoutMs, CONNECT_TIMEOUT_MS),
    onWarning: (message) => process.stderr.write(`warning: ${printable(message)}\n`),
  });
  const asTable = async (answer: QueryAnswer): Promise<string> => {
    const cells = answer.rows.flatMap((row) => row.cells);
    const schemas = await schemasToShow(backend, cells);
    for (const row of answer.rows) readHit(row, () => row.cells.map((cell) => unmarshal(cell, schemas, 'skip')));
    return formatAnswer(answer, offset, schemas);
  };
  try {
    const request = { text, params: new Map(), offset, maxResults };
    const answer = await backend.query(cache, request, { timeoutMs });
    process.stdout.write(`${json ? printable(await searchJson(answer, backend)) : await asTable(answer)}\n`);
  } finally {
    await backend.close();
  }
}
