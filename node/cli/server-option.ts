import { Option } from 'commander';
import { DEFAULT_PORT } from '../../proto/address.ts';
import { SERVER_VARIABLE } from '../config/variables.ts';

const DEFAULT_SERVER = `127.0.0.1:${DEFAULT_PORT}`;

/** `--server`, for the commands that are clients. Its value is one `host:port` string, as `connect` takes them. */
export function serverOption(): Option {
  return new Option('--server <host:port>', 'the client port of any member')
    .env(SERVER_VARIABLE)
    .default(DEFAULT_SERVER, DEFAULT_SERVER)
    .argParser((address) => address || DEFAULT_SERVER);
}
