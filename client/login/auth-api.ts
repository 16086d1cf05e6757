/** How a client logs in. */
export type AuthOptions = PasswordAuth | TokenAuth | KerberosAuth;

export interface PasswordAuth {
  readonly username: string;
  readonly password: string;
  /** `SCRAM-SHA-256` by default, with which the password never leaves this process. `PLAIN` sends it. */
  readonly mechanism?: 'SCRAM-SHA-256' | 'SCRAM-SHA-384' | 'SCRAM-SHA-512' | 'PLAIN';
}

export interface TokenAuth {
  /** An OAuth access token. A function is asked for one for new connections, and again before the last expires. */
  readonly token: string | (() => string | Promise<string>);
}

/** Logs in with the tickets that `kinit` has left. It needs the package `kerberos`. */
export interface KerberosAuth {
  readonly kerberos:
    | true
    | {
        /** `HTTP` by default, on each member's own host. `HTTP/grid.example.com` names one service for all members. */
        readonly service?: string;
        /** Whose tickets to use, such as `alice@EXAMPLE.COM`, if not those of the default cache. */
        readonly principal?: string;
      };
}
