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
/** A name that is not a keyword. */
export const Identifier = category('Identifier', 'a name');
export const Constant = category('Constant', 'a value');
export const Comparator = category('Comparator', 'a comparison');
export const Conjunction = category('Conjunction', 'AND');
export const Disjunction = category('Disjunction', 'OR');
export const Negation = category('Negation', 'NOT');

const Word = token('Word', /[A-Za-z_$][\w$]*/, Name, Identifier);
const keywords: TokenType[] = [];

function keyword(name: string, ...categories: TokenType[]): TokenType {
  const pattern = new RegExp(name, 'i');
  const type = createToken({ name, label: name, pattern, longer_alt: Word, categories: [Name, ...categories] });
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

export const Backquoted = token('Backquoted', /`[^`]+`/, Name, Identifier);
export const Text = token('Text', /'[^']*(?:''[^']*)*'|"[^"]*(?:""[^"]*)*"/, Constant);
export const Numeral = token('Numeral', /[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?[lLfFdD]?/, Constant);
export const Parameter = token('Parameter', /:[A-Za-z_$][\w$]*/, Constant);
export const Open = token('Open', '(');
export const Close = token('Close', ')');
export const Comma = token('Comma', ',');
export const Dot = token('Dot', '.');
export const Star = token('Star', '*');
/** Whatever else there is, left for the parser to refuse, since it knows what was expected. */
const Stray = createToken({ name: 'Stray', pattern: /[\ud800-\udbff][\udc00-\udfff]|[\0-\uffff]/, line_breaks: false });

export const vocabulary: TokenType[] = [
  createToken({ name: 'Space', pattern: /\s+/, group: Lexer.SKIPPED }),
  // The first match wins, so ORDER has to come before OR.
  ...keywords.toSorted((a, b) => b.name.length - a.name.length),
  ...[Word, Backquoted, Text, Numeral, Parameter, Open, Close, Comma, Dot, Star],
  token('Nearest', '<->'),
  token('Comparison', /<=|>=|<>|!=|[=<>]/, Comparator),
  token('Ampersands', '&&', Conjunction),
  token('Bars', '||', Disjunction),
  token('Bang', '!', Negation),
  ...[Stray, Name, Identifier, Constant, Comparator, Conjunction, Disjunction, Negation],
];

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
