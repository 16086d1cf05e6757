import { createToken, type IToken, Lexer, type TokenType } from 'chevrotain';
import { invalid } from './refusals.ts';
import type { Place } from './tree.ts';

function category(name: string, label: string): TokenType {
  return createToken({ name, label, pattern: Lexer.NA });
}

function token(name: string, pattern: RegExp | string, ...categories: TokenType[]): TokenType {
  return createToken({ name, pattern, categories, label: typeof pattern === 'string' ? `'${pattern}'` : name });
}

/** Anything that can name a field. No word is reserved: the parser tells keywords by where they stand. */
export const Name = category('Name', 'a name');
/** A name that may be an alias without AS. */
export const Identifier = category('Identifier', 'a name');
export const Constant = category('Constant', 'a value');
export const Comparator = category('Comparator', 'a comparison');
export const Conjunction = category('Conjunction', 'AND');
export const Disjunction = category('Disjunction', 'OR');
export const Negation = category('Negation', 'NOT');
/** `+`, `-` or `#`, which say how a clause has to occur. */
export const Mark = category('Mark', "'+' or '-'");
/** A piece of a term without quotes, which is as many pieces as touch each other: `wi-fi*`. */
export const Piece = category('Piece', 'a term');

const Word = token('Word', /[A-Za-z_$][\w$]*/, Name, Identifier, Piece);
const keywords: TokenType[] = [];

function keyword(name: string, ...categories: TokenType[]): TokenType {
  const pattern = new RegExp(name, 'i');
  const type = createToken({ name, label: name, pattern, longer_alt: Word, categories: [Name, Piece, ...categories] });
  keywords.push(type);
  return type;
}

export const Select = keyword('SELECT');
export const Distinct = keyword('DISTINCT');
export const As = keyword('AS');
export const From = keyword('FROM');
export const Where = keyword('WHERE');
export const Group = keyword('GROUP');
export const Having = keyword('HAVING');
export const Order = keyword('ORDER');
export const By = keyword('BY');
export const Asc = keyword('ASC');
export const Desc = keyword('DESC');
export const Not = keyword('NOT', Negation);
export const In = keyword('IN');
export const Like = keyword('LIKE');
export const Escape = keyword('ESCAPE');
export const Between = keyword('BETWEEN');
export const Is = keyword('IS');
export const Null = keyword('NULL');
keyword('AND', Conjunction);
keyword('OR', Disjunction);
keyword('TRUE', Constant);
keyword('FALSE', Constant);
export const Explain = keyword('EXPLAIN', Identifier);
export const Delete = keyword('DELETE', Identifier);
export const Inner = keyword('INNER', Identifier);
export const Join = keyword('JOIN', Identifier);
export const Within = keyword('WITHIN', Identifier);
export const Filtering = keyword('FILTERING', Identifier);
export const To = keyword('TO', Identifier);

export const Backquoted = token('Backquoted', /`[^`]+`/, Name, Identifier);
export const Text = token('Text', /'[^']*(?:''[^']*)*'|"[^"]*(?:""[^"]*)*"/, Constant);
export const Numeral = token('Numeral', /(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?[lLfFdD]?/, Constant, Piece);
/** Takes the rest of the text if it is never closed, or each later slash would start the search again. */
export const Regexp = token('Regexp', /\/(?:[^\\/]|\\[\0-\uffff])*\/?/);
export const Open = token('Open', '(');
export const Close = token('Close', ')');
export const OpenBracket = token('OpenBracket', '[');
export const CloseBracket = token('CloseBracket', ']');
export const OpenBrace = token('OpenBrace', '{');
export const CloseBrace = token('CloseBrace', '}');
export const Comma = token('Comma', ',');
/** Begins a parameter or a full-text search, which only the parser can tell apart: `IN:years`, `title:beer`. */
export const Colon = token('Colon', ':');
export const Dot = token('Dot', '.');
export const Star = token('Star', '*', Piece);
export const Plus = token('Plus', '+', Mark);
export const Minus = token('Minus', '-', Mark);
export const Hash = token('Hash', '#', Mark);
export const Tilde = token('Tilde', '~');
export const Caret = token('Caret', '^');
export const Arrow = token('Arrow', '<->');
/** The scripts beyond ASCII, without the blocks of punctuation and symbols between them. */
export const Letters = token('Letters', /[\u00c0-\u1fff\u3001-\uffff]+/, Piece);
/** Whatever else there is, left for the parser to refuse, since it knows what was expected. */
export const Stray = createToken({ name: 'Stray', pattern: /[\0-\uffff]/, line_breaks: false });

export const vocabulary: TokenType[] = [
  createToken({ name: 'Space', pattern: /\s+/, group: Lexer.SKIPPED }),
  // The first match wins, so ORDER has to come before OR.
  ...keywords.toSorted((a, b) => b.name.length - a.name.length),
  ...[Word, Backquoted, Text, Numeral, Regexp, Open, Close, OpenBracket, CloseBracket, OpenBrace, CloseBrace],
  ...[Comma, Colon, Dot, Star, Plus, Minus, Hash, Tilde, Caret, Arrow, Letters],
  token('Question', '?', Piece),
  token('Comparison', /<=|>=|<>|!=|[=<>]/, Comparator),
  token('Ampersands', '&&', Conjunction),
  token('Bars', '||', Disjunction),
  token('Bang', '!', Negation),
  ...[Stray, Name, Identifier, Constant, Comparator, Conjunction, Disjunction, Negation, Mark, Piece],
];

export const keywordNames: readonly string[] = keywords.map(({ name }) => name);

const lexer = new Lexer(vocabulary);

export function tokenize(text: string): IToken[] {
  const { tokens } = lexer.tokenize(text);
  const unclosed = tokens.find(({ tokenType, image }) => tokenType === Stray && '\'"`'.includes(image));
  if (unclosed) throw invalid(`The quote ${unclosed.image} is never closed`, placeOf(unclosed));
  return tokens;
}

export function placeOf({ startLine, startColumn }: IToken): Place {
  return { line: startLine!, column: startColumn! };
}

export function nameOf({ tokenType, image }: IToken): string {
  return tokenType === Backquoted ? image.slice(1, -1) : image;
}
