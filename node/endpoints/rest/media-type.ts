import { InvalidArgumentError } from '../../../proto/errors.ts';
import { HttpError, quoted } from './failures.ts';

export const TEXT = 'text/plain';
export const JSON_TYPE = 'application/json';
export const BYTES = 'application/octet-stream';
export const PROTOSTREAM = 'application/x-protostream';
export const JAVA_OBJECT = 'application/x-java-object';
/** What `curl -d` declares unless told otherwise, whatever it sends. It says as little as no type at all. */
const FORM = 'application/x-www-form-urlencoded';
const CHARSET_BY_MARK = new Map(Object.entries({ fffe: 'utf-16le', feff: 'utf-16be' }));

export interface MediaType {
  /** Such as `text/plain`, in lower case. Empty when the sender did not say. */
  readonly essence: string;
  readonly parameters: ReadonlyMap<string, string>;
}

export function parseMediaType(header = ''): MediaType {
  const [first, ...rest] = header.split(';');
  const essence = first!.trim().toLowerCase();
  const parameters = rest.map((parameter): [string, string] => {
    const [name, value = ''] = parameter.split('=');
    return [name!.trim().toLowerCase(), value.trim().replace(/^"(.*)"$/, '$1')];
  });
  return { essence: essence === FORM ? '' : essence, parameters: new Map(parameters) };
}

/** The offer that `Accept` ranks highest. The earlier of two equals wins. */
export function negotiate(accept: string | undefined, offers: readonly string[]): string {
  if (!accept || accept === '*/*') return offers[0]!;
  const ranges = accept.split(',').map((range) => parseMediaType(range));
  const quality = (offer: string): number => {
    const mostSpecific = [offer, offer.replace(/\/.*/, '/*'), '*/*']
      .map((pattern) => ranges.find(({ essence }) => essence === pattern))
      .find(Boolean);
    return mostSpecific ? Number(mostSpecific.parameters.get('q') ?? 1) : 0;
  };
  const best = offers.reduce((leader, offer) => (quality(offer) > quality(leader) ? offer : leader));
  if (quality(best) > 0) return best;
  throw new HttpError('NOT_ACCEPTABLE', `This cannot be sent as ${quoted(accept)}. Accept ${offers.join(' or ')}.`);
}

/** Refuses bytes that are not text in the declared charset, which would otherwise be stored as U+FFFD. */
export function decodeText(bytes: Uint8Array, type: MediaType): string {
  const charset = type.parameters.get('charset') ?? 'utf-8';
  try {
    return new TextDecoder(charset, { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch (error) {
    if (error instanceof RangeError) {
      throw new HttpError('UNSUPPORTED_MEDIA_TYPE', `The charset ${quoted(charset)} is not supported. Use UTF-8.`);
    }
    throw new InvalidArgumentError(`The body is not valid ${charset}. Name its charset, or send a value as ${BYTES}.`);
  }
}

/** For text that will be parsed, in which a byte-order mark only tells the encoding. It overrides the charset. */
export function decodeSource(bytes: Uint8Array, type: MediaType): string {
  const marked = CHARSET_BY_MARK.get(Buffer.from(bytes.subarray(0, 2)).toString('hex'));
  const actual = marked === undefined ? type : { ...type, parameters: new Map([['charset', marked]]) };
  return decodeText(bytes, actual).replace(/^\ufeff/, '');
}
