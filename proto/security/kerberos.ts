import { createRequire } from 'node:module';

/** What is used of the optional `kerberos` package. Tokens are in Base64, and every call runs in Node's thread pool. */
export interface KerberosPackage {
  readonly GSS_MECH_OID_KRB5: number;
  initializeClient(service: string, options: { mechOID: number; principal?: string }): Promise<KerberosInitiator>;
  initializeServer(service: string): Promise<KerberosAcceptor>;
}

export interface KerberosInitiator {
  readonly contextComplete: boolean;
  step(token: string): Promise<string | null>;
  unwrap(token: string): Promise<string>;
  /** Answers SASL's offer of security layers by choosing none. */
  wrap(offer: string): Promise<string>;
}

export interface KerberosAcceptor {
  readonly username: string;
  readonly targetName: string;
  step(token: string): Promise<string | null>;
}

/** A service on any host, such as `HTTP`, or on one: `HTTP/grid.example.com`. */
export const SERVICE_NAME = /^[\w.-]{1,64}(\/[\w.-]{1,253})?$/;

/** The first byte of both of the last two messages of SASL's GSSAPI. */
export const NO_SECURITY_LAYER = 1;

export function loadKerberos(Failure: new (message: string) => Error): KerberosPackage {
  try {
    return createRequire(import.meta.url)('kerberos');
  } catch (error) {
    const [reason] = (error as Error).message.split('\n');
    throw new Failure(
      `Kerberos needs the package 'kerberos', which did not load (${reason}). Run 'npm install kerberos' beside ` +
        "tessera-grid, on a machine that has the Kerberos libraries (Debian's libgssapi-krb5-2).",
    );
  }
}
