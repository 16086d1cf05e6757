import { limits } from '../../proto/limits.ts';
import { isLoopback } from '../../proto/loopback.ts';
import { type Kind, text } from './kinds.ts';

const oneSecret = text('secret', 1, 4096);

/** The secrets in a value of `clusterSecret`, the one in use first. */
export function splitSecrets(value: string): string[] {
  return [...new Set(value.split(/[,\r\n]/).map((secret) => secret.trim()))].filter((secret) => secret !== '');
}

export const clusterSecrets: Kind<string> = {
  placeholder: 'secret',
  expected: `up to ${limits.clusterSecrets} secrets of up to 4096 characters, separated by commas or line breaks`,
  read(value: unknown): string | undefined {
    if (typeof value !== 'string') return undefined;
    const secrets = splitSecrets(value);
    // Nothing but separators is a slip, such as `$NEW,$OLD` with neither set, and must not pass for "no secret".
    if (secrets.length > limits.clusterSecrets || (secrets.length === 0 && value !== '')) return undefined;
    return secrets.every((secret) => oneSecret.read(secret) !== undefined) ? secrets.join(',') : undefined;
  },
};

/** What is wrong with these secrets on this host, if anything is. It follows the name of the setting or its file. */
export function weaknessOf(value: string, host: string): string | undefined {
  if (isLoopback(host) || splitSecrets(value).every(({ length }) => length >= limits.clusterSecretMinLength)) {
    return undefined;
  }
  return (
    `holds a secret of fewer than ${limits.clusterSecretMinLength} characters, which could be guessed from one ` +
    'captured packet. Make one with `openssl rand -base64 32`. A comma separates two secrets.'
  );
}
