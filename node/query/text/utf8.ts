// These take well-formed UTF-8, which is all that analysis lets through.

/** The number of bytes in the character that begins with this one. */
export function widthOf(lead: number): number {
  return lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
}

export function codePointAt(bytes: Uint8Array, at: number): number {
  const lead = bytes[at]!;
  if (lead < 0x80) return lead;
  const width = widthOf(lead);
  let codePoint = lead & (0x7f >> width);
  for (let i = 1; i < width; i++) codePoint = (codePoint << 6) | (bytes[at + i]! & 0x3f);
  return codePoint;
}

export function countCharacters(bytes: Uint8Array, start: number, end: number): number {
  let count = 0;
  for (let at = start; at < end; at += widthOf(bytes[at]!)) count++;
  return count;
}

/** A term is its UTF-8 bytes read as Latin-1, so that it compares with stored text without decoding that. */
export function termOf(text: string): string {
  return Buffer.from(text).toString('latin1');
}

export function spells(term: string, bytes: Uint8Array, start: number, end: number): boolean {
  if (term.length !== end - start) return false;
  for (let i = 0; i < term.length; i++) if (term.charCodeAt(i) !== bytes[start + i]) return false;
  return true;
}
