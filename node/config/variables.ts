import { StartupError } from '../../proto/errors.ts';
import { didYouMean } from '../../proto/suggest.ts';
import { settingNames, variableOf } from './declarations.ts';
import type { Given } from './settings.ts';

export type Environment = Readonly<Record<string, string | undefined>>;

export const CONFIG_VARIABLE = 'TESSERA_CONFIG';
/** For the commands that are clients. A node passes over them. */
export const CLIENT_VARIABLES = {
  server: 'TESSERA_SERVER',
  user: 'TESSERA_USER',
  password: 'TESSERA_PASSWORD',
  token: 'TESSERA_TOKEN',
  kerberos: 'TESSERA_KERBEROS',
  tls: 'TESSERA_TLS',
  ca: 'TESSERA_CA',
  cert: 'TESSERA_CERT',
  certKey: 'TESSERA_CERT_KEY',
  certPassword: 'TESSERA_CERT_PASSWORD',
};
const NOT_SETTINGS = [CONFIG_VARIABLE, ...Object.values(CLIENT_VARIABLES)];

/** The settings among the variables. An empty variable counts as unset, as templates and Compose files leave them. */
export function readVariables(environment: Environment): Given[] {
  const given: Given[] = [];
  for (const [variable, value] of Object.entries(environment)) {
    if (!variable.startsWith('TESSERA_') || !value) continue;
    if (NOT_SETTINGS.includes(variable) || isServiceLink(variable, value)) continue;
    const name = settingNames.find((known) => variableOf(known) === variable);
    if (name === undefined) throw unknownVariable(variable);
    given.push({ name, value, origin: `The variable ${variable}` });
  }
  return given;
}

/** Kubernetes describes every service to every pod, so one named `tessera` or `tessera-cluster` takes our prefix. */
function isServiceLink(variable: string, value: string): boolean {
  return (
    /_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_(PROTO|PORT|ADDR))?$/.test(variable) ||
    (variable.endsWith('_PORT') && /^(tcp|udp|sctp):\/\//.test(value))
  );
}

function unknownVariable(variable: string): Error {
  const known = [...settingNames.map(variableOf), ...NOT_SETTINGS];
  // The shared prefix would make any two names look near, so the comparison leaves it out.
  const unprefixed = (name: string): string => name.slice('TESSERA_'.length);
  const near = didYouMean(unprefixed(variable), known.map(unprefixed)).replace("'", "'TESSERA_");
  return new StartupError(`Unknown variable ${variable}.${near || ` Unset it, or use one of ${known.join(', ')}.`}`);
}
