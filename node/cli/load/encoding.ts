import { TextDecoder } from 'node:util';
import { Flaw } from './rows.ts';

/** How files start that people mistake for text, with the way out. */
const SIGNATURES: readonly (readonly [RegExp, string])[] = [
  [/^(504b0304|d0cf11e0)/, 'This is a spreadsheet or a zip archive, not text. Save the sheet as CSV, or unpack it.'],
  [/^1f8b/, 'This file is compressed with gzip. Unpack it with gunzip first.'],
  [/^(425a683.314159|fd377a585a00|28b52ffd)/, 'This file is compressed. Unpack it first.'],
  [/^(5041523115|4152524f573100)/, 'This is a Parquet or Arrow file. Export it as CSV or JSON Lines.'],
  [
    /^(89504e47|ffd8ff|474946383[79]61|49492a00|4d4d002a|52494646.{8}57454250|255044462d)/,
    'This is a picture or a PDF document, not text. Only CSV, TSV, JSON and JSON Lines can be loaded.',
  ],
  [/^53514c69746520666f726d617420/, 'This is an SQLite database. Export a table as CSV or JSON Lines.'],
  [/^(fffe0000|0000feff)/, 'This file is in UTF-32, which is not supported. Save it as UTF-8.'],
];

/** What the file's first bytes show, else what the user said, else UTF-8. A code page is never guessed. */
export function detectEncoding(head: Buffer, given: string | undefined): string {
  const stated = given === undefined ? undefined : standardName(given);
  const start = head.toString('hex', 0, 16);
  for (const [signature, advice] of SIGNATURES) {
    if (signature.test(start)) throw new Flaw(undefined, advice);
  }
  if (start.startsWith('efbbbf')) return 'utf-8';
  if (start.startsWith('fffe')) return 'utf-16le';
  if (start.startsWith('feff')) return 'utf-16be';
  if (stated !== undefined) return stated;
  // Without a mark, UTF-16 shows in the zero half of each ASCII character.
  if (/^((?!00)..00){2}/.test(start)) return 'utf-16le';
  if (/^(00(?!00)..){2}/.test(start)) return 'utf-16be';
  return 'utf-8';
}

function standardName(encoding: string): string {
  try {
    return new TextDecoder(encoding).encoding;
  } catch {
    throw new Flaw(undefined, `Unknown --encoding '${encoding}'. Try utf-8, utf-16le, windows-1252 or shift_jis.`);
  }
}

/**
 * Yields the text, without a byte-order mark. If it meets bytes that are not text, it yields all that precedes them and
 * returns the complaint, so that the reader, who counts lines, can say where they are.
 */
export function* decode(chunks: Iterable<Buffer>, encoding: string): Generator<string, string | undefined> {
  const invalid =
    `This is not valid ${encoding.toUpperCase()}. Name the file's encoding with --encoding; ` +
    'Excel in Western Europe and the Americas saves --encoding windows-1252.';
  // The strict decoder tells whether a chunk is bad, and the lenient one where.
  const strict = new TextDecoder(encoding, { fatal: true });
  const lenient = new TextDecoder(encoding);
  for (const chunk of chunks) {
    const text = lenient.decode(chunk, { stream: true });
    if (text.includes('\0')) {
      yield text.slice(0, text.indexOf('\0'));
      return 'There is a zero byte here, so this is not a text file. If it is UTF-16, pass --encoding utf-16le.';
    }
    if (!accepts(strict, chunk)) {
      yield text.slice(0, text.indexOf('\ufffd'));
      return invalid;
    }
    yield text;
  }
  return accepts(strict, undefined) ? undefined : invalid;
}

function accepts(decoder: TextDecoder, chunk: Buffer | undefined): boolean {
  try {
    decoder.decode(chunk, { stream: chunk !== undefined });
    return true;
  } catch {
    return false;
  }
}
