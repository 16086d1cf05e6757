/** How a client logs in. */
export type AuthOptions = PasswordAuth | TokenAuth;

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
