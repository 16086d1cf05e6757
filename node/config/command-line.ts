import { flagOf, type SettingName, settingNames } from './declarations.ts';
import { type Given, type NodeSettings, settle } from './settings.ts';
import { CONFIG_VARIABLE, type Environment, readVariables } from './variables.ts';

export type Flags = { readonly [Name in SettingName]?: string | boolean } & { readonly config?: string };

/** The settings of `tessera serve`. A flag beats a variable, which beats the file, which beats the default. */
export async function loadSettings(flags: Flags, environment: Environment): Promise<NodeSettings> {
  const path = flags.config ?? (environment[CONFIG_VARIABLE] || undefined);
  return settle([
    { name: 'logLevel', value: 'info', origin: 'The default' },
    ...(path === undefined ? [] : await (await import('./file.ts')).readSettingsFile(path)),
    ...readVariables(environment),
    ...readFlags(flags),
  ]);
}

function readFlags(flags: Flags): Given[] {
  return settingNames
    .filter((name) => flags[name] !== undefined)
    .map((name) => ({ name, value: flags[name], origin: `The flag ${flagOf(name)}` }));
}

const DEV_SETTINGS = ['port', 'clusterPort', 'logLevel', 'plugins'] as const;

/** What the user chooses of a local cluster. The ports are those of its first node. */
export type DevSettings = Pick<NodeSettings, (typeof DEV_SETTINGS)[number]>;

export function loadDevSettings(flags: Flags, environment: Environment): DevSettings {
  const given = [...readVariables(environment), ...readFlags(flags)];
  return settle(given.filter(({ name }) => DEV_SETTINGS.some((chosen) => chosen === name)));
}
