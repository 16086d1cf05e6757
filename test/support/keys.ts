import { ClusterKey, Keyring } from '../../cluster/keyring.ts';

/** Keys for secrets separated by commas, without the stretching that a real node gives them. */
export const keysOf = (secrets: string) =>
  secrets.split(',').map((secret) => (secret ? new ClusterKey(Buffer.from(secret)) : ClusterKey.none));

export const keyringOf = (secrets: string) => new Keyring(keysOf(secrets));
