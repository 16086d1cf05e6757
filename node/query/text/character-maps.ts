/** Replaces one character, whatever stands around it. */
export type CharacterMap = (character: string) => string;

/** Unicode's simple mapping, as in Lucene: İ becomes a plain i, and Σ is σ even at the end of a word. */
function lowercase(character: string): string {
  return character === 'İ' ? 'i' : character.toLowerCase();
}

/** Letters and punctuation that Unicode does not decompose, by what they fold to. */
const LOOKALIKES = {
  a: 'ɐⱥ',
  ae: 'æ',
  b: 'ƀɓƃ',
  c: 'ƈȼɕ',
  d: 'ðđɖɗƌ',
  e: 'ɇəɛǝ',
  f: 'ƒ',
  g: 'ǥɠɡ',
  h: 'ħɦ',
  i: 'ıɨ',
  j: 'ȷɉ',
  k: 'ƙ',
  l: 'łŀƚɫ',
  n: 'ŋɲƞŉ',
  o: 'øɔɵ',
  oe: 'œ',
  p: 'ƥ',
  q: 'ĸ',
  r: 'ɍɽ',
  ss: 'ßẞ',
  t: 'ŧƭʈ',
  th: 'þ',
  u: 'ʉ',
  v: 'ʋ',
  w: 'ƿ',
  y: 'ƴɏ',
  z: 'ƶȥ',
  "'": '‘’‚‛′‹›',
  '"': '“”„«»',
  '-': '‐‒–—',
  '/': '⁄',
};

function asciiFolding(character: string): string {
  let folded = '';
  for (const part of character.normalize('NFKD').replace(/\p{M}/gu, '')) {
    const lower = part.toLowerCase();
    const plain = Object.entries(LOOKALIKES).find(([, members]) => members.includes(lower))?.[0];
    folded += plain === undefined ? part : part === lower ? plain : plain.toUpperCase();
  }
  return /^[!-~]+$/.test(folded) ? folded : character;
}

export const characterMaps = { lowercase, asciiFolding };
