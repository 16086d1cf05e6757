import { limits } from '../limits.ts';
import { schemaError } from './schema-error.ts';

export interface Token {
  /** A word, one punctuation mark, or a string with its quotes. */
  readonly text: string;
  readonly line: number;
  /** The comments that stand directly before this token, without their markers. */
  readonly leading: string | undefined;
  /** The comment that follows this token and ends its line. */
  trailing: string | undefined;
}

const BLANKS = /[^\S\n]+/y;
const WORD = /[\w.+-]+/y;
const LINE_END = /[^\S\n]*(?:\n|$)/y;
const TYPE_OPENING = /(?:message|enum)\s+\w+\s*\{/;
/** A few milliseconds of work. */
const STEP_LENGTH = 16 * 1024;

/** Splits a .proto file into tokens in one pass. A line ends in LF, CRLF or CR, and a byte-order mark is a blank. */
export function* tokenize(file: string, content: string): Generator<void, Token[]> {
  const source = content.replace(/\r\n?/g, '\n');
  const tokens: Token[] = [];
  let comments: string[] = [];
  let lastCommentLine = 0;
  let line = 1;
  let stepEnd = STEP_LENGTH;

  for (let start = 0, end = 0; start < source.length; start = end) {
    if (start >= stepEnd) {
      stepEnd = start + STEP_LENGTH;
      yield;
    }
    const char = source[start]!;
    end = matchEnd(BLANKS, source, start);
    if (end > start) continue;

    if (char === '\n') {
      end++;
      line++;
      continue;
    }

    // A blank line cuts a comment off from what follows.
    if (comments.length > 0 && line > lastCommentLine + 1) comments = [];

    if (source.startsWith('//', start) || source.startsWith('/*', start)) {
      end = commentEnd(source, start);
      if (end < 0) throw schemaError({ file, line }, "a comment is never closed with '*/'.");
      const lines = commentLines(source.slice(start, end));
      const text = lines.join('\n').trim();
      // A file that has lost its line ends may still parse, and would then replace its types with none.
      if (line === 1 && end === source.length && source[start + 1] === '/' && TYPE_OPENING.test(text)) {
        throw schemaError({ file, line }, "it is all on one line, so a '//' comment hides the types that follow it.");
      }
      const previous = tokens.at(-1);
      LINE_END.lastIndex = end;
      if (previous?.line === line && LINE_END.test(source)) previous.trailing = text;
      else comments.push(text);
      line += lines.length - 1;
      lastCommentLine = line;
      continue;
    }

    if (char === '"' || char === "'") {
      end = stringEnd(source, start);
      if (end < 0) throw schemaError({ file, line }, 'a string is not closed on the line where it starts.');
    } else {
      end = Math.max(matchEnd(WORD, source, start), start + 1);
      if (end - start > limits.schemaNameLength) {
        throw schemaError({ file, line }, `a name is longer than the limit of ${limits.schemaNameLength} characters.`);
      }
    }
    const leading = comments.length > 0 ? comments.splice(0).join('\n') : undefined;
    tokens.push({ text: source.slice(start, end), line, leading, trailing: undefined });
  }
  return tokens;
}

export function isString(token: Token): boolean {
  return token.text[0] === '"' || token.text[0] === "'";
}

function matchEnd(pattern: RegExp, source: string, start: number): number {
  pattern.lastIndex = start;
  return pattern.test(source) ? pattern.lastIndex : start;
}

function commentEnd(source: string, start: number): number {
  if (source[start + 1] === '/') {
    const newline = source.indexOf('\n', start);
    return newline < 0 ? source.length : newline;
  }
  const close = source.indexOf('*/', start + 2);
  return close < 0 ? -1 : close + 2;
}

function commentLines(comment: string): string[] {
  const body = comment[1] === '*' ? comment.slice(2, -2) : comment;
  return body.split('\n').map((line) => line.replace(/^\s*[*/]*/, '').trim());
}

function stringEnd(source: string, start: number): number {
  for (let at = start + 1, escaped = false; at < source.length && source[at] !== '\n'; at++) {
    if (!escaped && source[at] === source[start]) return at + 1;
    escaped = !escaped && source[at] === '\\';
  }
  return -1;
}
