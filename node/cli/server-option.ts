import { type Command, Option } from 'commander';
import { DEFAULT_PORT } from '../../proto/address.ts';
import { CLIENT_VARIABLES as VARIABLES } from '../config/variables.ts';

const DEFAULT_SERVER = `127.0.0.1:${DEFAULT_PORT}`;

/** How a command that is a client reaches the cluster. `reachOf` turns them into options of `connect`. */
export interface ServerFlags {
  /** One `host:port`. */
  readonly server: string;
  readonly user?: string;
  readonly passwordFile?: string;
  readonly tokenFile?: string;
  readonly kerberos?: string;
  readonly tls?: boolean;
  readonly ca?: string;
  readonly cert?: string;
  readonly certKey?: string;
}

/** Adds `--server` and the flags that go with it, after the command's own. */
export function withServerOptions(command: Command): Command {
  // To `load`, a key is a column.
  const key = command.options.some(({ long }) => long === '--key') ? '--cert-key' : '--key, --cert-key';
  return command
    .addOption(
      new Option('--server <host:port>', 'the client port of any member')
        .env(VARIABLES.server)
        .default(DEFAULT_SERVER, DEFAULT_SERVER)
        .argParser((address) => address || DEFAULT_SERVER),
    )
    .option('--user <name>', `who logs in; a terminal is asked for the password (env: ${VARIABLES.user})`)
    .option(
      '--password-file <file>',
      `a file with the password, or - for standard input (or set ${VARIABLES.password})`,
    )
    .addOption(
      new Option('--token-file <file>', `likewise with an OAuth token (or set ${VARIABLES.token})`).conflicts([
        'user',
        'passwordFile',
      ]),
    )
    .addOption(
      new Option(
        '--kerberos <service>',
        `log in with kinit's tickets, to HTTP or HTTP/host (env: ${VARIABLES.kerberos})`,
      ).conflicts(['user', 'passwordFile', 'tokenFile']),
    )
    .option('--tls', `use TLS, and trust the CAs that Node trusts; --ca and --cert imply it (env: ${VARIABLES.tls})`)
    .addOption(new Option('--ca <file>', "the CAs to trust in place of Node's").env(VARIABLES.ca))
    .addOption(new Option('--cert <file>', 'a client certificate, in PEM or PKCS#12').env(VARIABLES.cert))
    .addOption(
      new Option(`${key} <file>`, `its key; a password goes in ${VARIABLES.certPassword}`).env(VARIABLES.certKey),
    );
}
