import { STATUS_CODES } from 'node:http';

/** A failure as a whole HTTP response, for a socket that is about to be closed and has no request to answer. */
export function lastResponse(status: number, code: string, message: string): string {
  const body = JSON.stringify({ code, message });
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: application/json',
    `Content-Length: ${Buffer.byteLength(body)}`,
  ];
  return `${head.join('\r\n')}\r\n\r\n${body}`;
}
