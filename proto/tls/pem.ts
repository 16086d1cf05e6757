import { X509Certificate } from 'node:crypto';
import { InvalidArgumentError } from '../errors.ts';
import { decodeText } from '../text-encoding.ts';

/** The contents of a file or an option. */
export interface Material {
  /** What messages call it, in mid-sentence: `the file a.pem (--tls-cert)`. */
  readonly name: string;
  readonly content: string | Uint8Array;
}

export interface PemBlock {
  readonly label: string;
  /** As OpenSSL likes it, whatever became of the line ends and the indentation. */
  readonly text: string;
}

const DER_SEQUENCE = 0x30;

/** What is wrong with some material. The sentence may start with its name. */
export function flaw(message: string): InvalidArgumentError {
  return new InvalidArgumentError(message[0]!.toUpperCase() + message.slice(1));
}

/** Whether it is binary ASN.1, as PKCS#12 is. No text has a byte above 0x7f after a zero digit. */
export function isDer(content: string | Uint8Array): content is Uint8Array {
  return typeof content !== 'string' && content[0] === DER_SEQUENCE && content[1]! >= 0x80 && content[1]! <= 0x84;
}

/** Skips whatever stands around the blocks, such as the attributes that `openssl pkcs12` prints. */
export function pemBlocks({ name, content }: Material): PemBlock[] {
  const text = typeof content === 'string' ? content : decodeText(content, { fatal: false });
  return text
    .split('-----BEGIN ')
    .slice(1)
    .map((part) => {
      const label = /^([A-Z0-9 ]{1,64})-----/.exec(part)?.[1];
      const end = part.indexOf(`-----END ${label}-----`);
      if (label === undefined || end < 0) throw flaw(`${name} is cut short: a PEM block has no END line.`);
      const lines = part
        .slice(label.length + '-----'.length, end)
        .split(/[\r\n]|\\[rn]/)
        .map((line) => line.trim());
      // Keys that are encrypted in the old way say so in headers.
      const headers = lines.filter((line) => line.includes(':'));
      const base64 = lines.filter((line) => !line.includes(':')).join('');
      const body = base64.replace(/\s/g, '').match(/.{1,64}/g) ?? [];
      const all = [`-----BEGIN ${label}-----`, ...headers, ...(headers.length > 0 ? [''] : []), ...body];
      return { label, text: `${all.join('\n')}\n-----END ${label}-----\n` };
    });
}

/** At least one. A binary file may hold a single certificate, as Windows and keytool export it. */
export function certificatesIn(material: Material): X509Certificate[] {
  const { name, content } = material;
  const encoded = isDer(content)
    ? [content]
    : pemBlocks(material).flatMap(({ label, text }) => (label.endsWith('CERTIFICATE') ? [text] : []));
  if (encoded.length === 0) throw lacking(material, 'certificate', 'CERTIFICATE');
  return encoded.map((one, index) => {
    try {
      return new X509Certificate(one);
    } catch {
      if (!isDer(content)) throw flaw(`Certificate ${index + 1} in ${name} is damaged.`);
      throw flaw(`${name} is not PEM. If it is a PKCS#12 trust store, convert it: openssl pkcs12 -nokeys -in FILE`);
    }
  });
}

export function lacking({ name, content }: Material, what: string, label: string): InvalidArgumentError {
  if (typeof content !== 'string' && Buffer.from(content.subarray(0, 4)).toString('hex') === 'feedfeed') {
    return flaw(`${name} is a Java key store. Convert it: keytool -importkeystore -deststoretype pkcs12`);
  }
  const looksLikePath = typeof content === 'string' && !content.includes('\n');
  const advice = looksLikePath ? " Give the file's contents, not its path." : '';
  return flaw(`${name} holds no ${what}: there is no line -----BEGIN ${label}-----.${advice}`);
}
