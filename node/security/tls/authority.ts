// The X.509 library needs this first. Both are slow to load, so nothing that a node runs imports this file.
import 'reflect-metadata';
import { KeyObject, randomBytes, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { MEMBER_NAME } from '../../../cluster/runtime/member-certificate.ts';
import { privateKeyIn, untimely } from '../../../proto/tls/credentials.ts';
import { certificatesIn, flaw, type Material } from '../../../proto/tls/pem.ts';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const DAY_MS = 86_400_000;
const CA_DAYS = 3650;
/** So that a certificate works at once on a machine whose clock is behind. */
const BACKDATING_MS = 3_600_000;

/** Both in PEM. */
export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

export interface CertificateRequest {
  /** The subject's common name. */
  readonly name: string;
  /** A `node` serves clients and joins the cluster, a `server` only serves, and a `client` only connects. */
  readonly use: 'node' | 'server' | 'client';
  readonly hosts?: readonly string[];
  readonly days: number;
  /** Now, by default. */
  readonly from?: Date;
}

/** A certificate authority for development and tests. */
export class Authority implements KeyPair {
  readonly cert: string;
  readonly key: string;
  readonly #signingKey: webcrypto.CryptoKey;

  private constructor({ cert, key }: KeyPair, signingKey: webcrypto.CryptoKey) {
    this.cert = cert;
    this.key = key;
    this.#signingKey = signingKey;
  }

  static async create(): Promise<Authority> {
    const keys = await newKeys();
    const certificate = await x509.X509CertificateGenerator.createSelfSigned({
      // A bundle may hold an old CA beside a new one, and not every library copes if they share a name.
      name: [{ CN: [`Tessera development CA ${randomBytes(4).toString('hex')}`] }],
      ...issuance(new Date(), CA_DAYS),
      keys,
      extensions: [
        new x509.BasicConstraintsExtension(true, 0, true),
        new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
        await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
      ],
    });
    return new Authority(pairOf(certificate, keys), keys.privateKey);
  }

  /** Takes up a CA again: one that `create` made, or another with an RSA or elliptic-curve key. */
  static async open(cert: Material, key: Material): Promise<Authority> {
    const certificate = certificatesIn(cert)[0]!;
    const privateKey = privateKeyIn(key, undefined, 'a copy without a password');
    if (!certificate.ca) throw flaw(`The certificate in ${cert.name} is not a CA's.`);
    if (untimely(certificate)) throw flaw(`The CA in ${cert.name} ${untimely(certificate)}.`);
    if (!certificate.checkPrivateKey(privateKey)) {
      throw flaw(`The key in ${key.name} does not belong to the certificate in ${cert.name}.`);
    }
    const type = privateKey.asymmetricKeyType;
    if (type !== 'ec' && type !== 'rsa')
      throw flaw(`The key in ${key.name} is ${type}. Only RSA and EC keys can sign.`);
    const algorithm =
      type === 'ec'
        ? { name: 'ECDSA', namedCurve: privateKey.export({ format: 'jwk' }).crv! }
        : { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' };
    const der = privateKey.export({ type: 'pkcs8', format: 'der' });
    const signingKey = await webcrypto.subtle.importKey('pkcs8', der, algorithm, false, ['sign']);
    return new Authority({ cert: String(certificate), key: pemOf(privateKey) }, signingKey);
  }

  async issue({ name, use, hosts = [], days, from = new Date() }: CertificateRequest): Promise<KeyPair> {
    const issuer = new x509.X509Certificate(this.cert);
    const issuerKeyId = issuer.getExtension(x509.SubjectKeyIdentifierExtension)?.keyId;
    const keys = await newKeys();
    const { serverAuth, clientAuth } = x509.ExtendedKeyUsage;
    const usages = { node: [serverAuth, clientAuth], server: [serverAuth], client: [clientAuth] }[use];
    const names = [...new Set(use === 'node' ? [...hosts, MEMBER_NAME] : hosts)].map(
      (value) => ({ type: isIP(value) ? 'ip' : 'dns', value }) as const,
    );
    const certificate = await x509.X509CertificateGenerator.create({
      subject: new x509.Name([{ CN: [{ utf8String: name }] }]),
      issuer: issuer.subjectName,
      ...issuance(from, days),
      publicKey: keys.publicKey,
      signingKey: this.#signingKey,
      extensions: [
        new x509.BasicConstraintsExtension(false, undefined, true),
        new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
        new x509.ExtendedKeyUsageExtension(usages),
        await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
        ...(issuerKeyId ? [new x509.AuthorityKeyIdentifierExtension(issuerKeyId)] : []),
        ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
      ],
    });
    return pairOf(certificate, keys);
  }
}

function newKeys(): Promise<webcrypto.CryptoKeyPair> {
  return webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
}

function issuance(from: Date, days: number) {
  return {
    serialNumber: `01${randomBytes(15).toString('hex')}`,
    notBefore: new Date(from.getTime() - BACKDATING_MS),
    notAfter: new Date(from.getTime() + days * DAY_MS),
    signingAlgorithm: ALGORITHM,
  };
}

function pairOf(certificate: x509.X509Certificate, { privateKey }: webcrypto.CryptoKeyPair): KeyPair {
  return { cert: `${certificate.toString('pem').trimEnd()}\n`, key: pemOf(KeyObject.from(privateKey)) };
}

function pemOf(key: KeyObject): string {
  return String(key.export({ type: 'pkcs8', format: 'pem' }));
}
