/**
 * The text of a file that starts in ASCII, without its byte-order mark. Windows editors and PowerShell's `>` write
 * UTF-16, which the zero half of the first character shows if no mark does. With `fatal`, it throws on other bytes.
 */
export function decodeText(bytes: Uint8Array, { fatal }: { fatal: boolean }): string {
  const bigEndian = bytes[0] === 0 || (bytes[0] === 0xfe && bytes[1] === 0xff);
  const littleEndian = bytes[1] === 0 || (bytes[0] === 0xff && bytes[1] === 0xfe);
  const ordered = bigEndian ? Buffer.from(bytes.subarray(0, fatal ? bytes.length : bytes.length & ~1)).swap16() : bytes;
  return new TextDecoder(bigEndian || littleEndian ? 'utf-16le' : 'utf-8', { fatal }).decode(ordered);
}
