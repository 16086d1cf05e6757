import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { Socket } from 'node:net';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import { messageOf } from '../errors.ts';
import { certificatesIn, flaw, isDer, lacking, type Material, pemBlocks } from './pem.ts';

/** What one side shows and whom it trusts, as the user gave it. */
export interface Materials {
  /** A PEM chain, perhaps with its key, or PKCS#12. */
  readonly cert?: Material | undefined;
  readonly key?: Material | undefined;
  /** Without it, the CAs that Node trusts. */
  readonly ca?: Material | undefined;
  readonly password?: string | undefined;
  /** Where a password is given, for messages. */
  readonly passwordName: string;
}

/** The part of Node's options that we fill in, with every PEM block in its plain form. */
interface ContextOptions {
  readonly minVersion?: 'TLSv1.2';
  readonly ca?: string[];
  readonly cert?: string;
  readonly key?: string;
  readonly pfx?: Buffer;
  readonly passphrase?: string | undefined;
}

/** The materials, checked and ready for handshakes. */
export interface Credentials {
  readonly options: ContextOptions;
  readonly context: SecureContext;
  readonly certificate: X509Certificate | undefined;
  readonly authorities: readonly X509Certificate[] | undefined;
}

/** Throws an `InvalidArgumentError` that names the material at fault, and never quotes it. */
export function credentialsOf(materials: Materials): Credentials {
  const { cert, ca } = materials;
  const authorities = ca && certificatesIn(ca);
  if (ca && authorities?.every((one) => untimely(one)))
    throw flaw(`The CA in ${ca.name} ${untimely(authorities[0]!)}.`);
  const options: ContextOptions = {
    minVersion: 'TLSv1.2',
    ...(authorities && { ca: authorities.map(String) }),
    ...(cert && identityOf(cert, materials)),
  };
  const context = contextOf(options, materials);
  const certificate = cert && certificateOf(context);
  const fault = certificate && untimely(certificate);
  if (cert && fault) throw flaw(`The certificate in ${cert.name} ${fault}.`);
  return { options, context, certificate, authorities };
}

/** Completes "The certificate …", if it is not valid now. */
export function untimely({ validFrom, validTo }: X509Certificate): string | undefined {
  const [from, to] = [new Date(validFrom), new Date(validTo)];
  if (Date.now() > to.getTime()) return `expired on ${to.toISOString()}. Renew it`;
  return Date.now() < from.getTime() ? `is not valid before ${from.toISOString()}. Check the clock` : undefined;
}

export function privateKeyIn(material: Material, password: string | undefined, passwordName: string): KeyObject {
  const { name, content } = material;
  if (isDer(content)) throw flaw(`${name} is not PEM. If it is a binary key, convert it: openssl pkey -in FILE`);
  const block = pemBlocks(material).find(({ label }) => label.endsWith('PRIVATE KEY'));
  if (block === undefined) throw lacking(material, 'private key', 'PRIVATE KEY');
  const encrypted = /^-----BEGIN ENCRYPTED|^Proc-Type: 4,ENCRYPTED/m.test(block.text);
  if (encrypted && password === undefined) throw flaw(`The key in ${name} is encrypted. Give ${passwordName}.`);
  try {
    return createPrivateKey({ key: block.text, passphrase: password });
  } catch {
    if (encrypted) throw flaw(`The password does not open the key in ${name}. Check ${passwordName}.`);
    throw flaw(`The key in ${name} is damaged, or of a kind that TLS cannot use.`);
  }
}

function identityOf(cert: Material, { key, password, passwordName }: Materials): ContextOptions {
  if (isDer(cert.content) && !isCertificate(cert.content)) {
    if (key) throw flaw(`${cert.name} is PKCS#12, which holds its own key. Leave out ${key.name}.`);
    return { pfx: Buffer.from(cert.content), passphrase: password };
  }
  const chain = certificatesIn(cert);
  if (!key && !pemBlocks(cert).some(({ label }) => label.endsWith('PRIVATE KEY'))) {
    throw flaw(`${cert.name} holds a certificate but no private key. Give the key too.`);
  }
  const privateKey = privateKeyIn(key ?? cert, password, passwordName);
  const own = chain.find((one) => one.checkPrivateKey(privateKey));
  if (!own) throw flaw(`The key in ${(key ?? cert).name} does not belong to the certificate in ${cert.name}.`);
  return {
    // OpenSSL takes the first for ours, and people join their files in either order.
    cert: [own, ...chain.filter((one) => one !== own)].join(''),
    key: String(privateKey.export({ type: 'pkcs8', format: 'pem' })),
  };
}

function isCertificate(der: Uint8Array): boolean {
  try {
    return new X509Certificate(der).raw.length > 0;
  } catch {
    return false;
  }
}

function contextOf(options: ContextOptions, { cert, ca, password, passwordName }: Materials): SecureContext {
  try {
    return createSecureContext(options);
  } catch (error) {
    const [name, reason] = [(cert ?? ca)?.name ?? 'the default CAs', messageOf(error)];
    if (!options.pfx) throw flaw(`OpenSSL refuses ${name}: ${reason}.`);
    if (/mac verify|bad decrypt/i.test(reason)) {
      if (password === undefined) throw flaw(`${name} has a password. Give ${passwordName}.`);
      throw flaw(`The password does not open ${name}. Check ${passwordName}.`);
    }
    if (/unsupported/i.test(reason)) {
      throw flaw(
        `${name} is encrypted with a legacy cipher, such as RC2, that OpenSSL 3 has dropped. ` +
          'Convert it: openssl pkcs12 -legacy -in FILE -out new.pem',
      );
    }
    throw flaw(`${name} is not a whole PKCS#12 file with a key and its certificate: ${reason}.`);
  }
}

/** Node opens PKCS#12 only into a context, and shows a context's certificate only through a socket. */
function certificateOf(secureContext: SecureContext): X509Certificate | undefined {
  const socket = new TLSSocket(new Socket(), { secureContext });
  const certificate = socket.getX509Certificate();
  socket.destroy();
  return certificate;
}
