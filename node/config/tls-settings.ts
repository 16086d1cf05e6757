import { StartupError } from '../../proto/errors.ts';
import { flagOf, type SettingName } from './declarations.ts';
import type { NodeSettings } from './settings.ts';

/** Each would be ignored without one of the settings after it, and leave a port less safe than its owner thinks. */
const NEEDS: readonly (readonly [SettingName, ...SettingName[]])[] = [
  ['tlsKey', 'tlsCert'],
  ['tlsClientCa', 'tlsCert'],
  ['tlsRequireClientCert', 'tlsClientCa'],
  ['tlsPassword', 'tlsCert', 'clusterCert'],
  ['clusterKey', 'clusterCert'],
  ['clusterCert', 'clusterCa'],
  ['clusterCa', 'tlsCert', 'clusterCert'],
];

export function checkTlsSettings(settings: NodeSettings, originOf: (name: SettingName) => string | undefined): void {
  for (const [name, ...needed] of NEEDS) {
    if (!settings[name] || needed.some((other) => settings[other])) continue;
    const others = needed.map((other) => `'${other}' (${flagOf(other)})`).join(' or ');
    throw new StartupError(`${originOf(name) ?? `The setting '${name}'`} needs ${others}.`);
  }
}
