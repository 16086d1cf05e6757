import { isIP } from 'node:net';
import { type Address, parseAddress } from '../../proto/address.ts';
import { limits } from '../../proto/limits.ts';
import { isLoopback } from '../../proto/loopback.ts';
import { SERVICE_NAME } from '../../proto/security/kerberos.ts';
import { parseSize, type Size } from '../../proto/units.ts';
import { isWildcard } from './hosts.ts';

/** What a setting may hold. Flags, variables and files give text; `startNode` gives typed values. */
export interface Kind<T> {
  /** Stands for the value in help. A switch has none. */
  readonly placeholder: string | undefined;
  /** Completes "must be …". */
  readonly expected: string;
  /** Undefined when the value is not of this kind. */
  read(value: unknown): T | undefined;
}

export function wholeNumber(placeholder: string, min: number, max: number): Kind<number> {
  return {
    placeholder,
    expected: `a whole number from ${min} to ${max}`,
    read(value: unknown): number | undefined {
      const number = typeof value === 'string' && /^\d+$/.test(value.trim()) ? Number(value) : value;
      return typeof number === 'number' && Number.isInteger(number) && number >= min && number <= max
        ? number
        : undefined;
    },
  };
}

export function text(placeholder: string, min: number, max: number): Kind<string> {
  return {
    placeholder,
    expected: `text of ${min === 0 ? 'up' : min} to ${max} characters on one line`,
    read: (value: unknown): string | undefined =>
      typeof value === 'string' && value.length >= min && value.length <= max && !/\p{Cc}/u.test(value)
        ? value
        : undefined,
  };
}

export function oneOf<const T extends string>(placeholder: string, choices: readonly T[]): Kind<T> {
  return {
    placeholder,
    expected: `one of ${choices.join(', ')}`,
    read: (value: unknown): T | undefined => choices.find((choice) => choice === String(value).toLowerCase()),
  };
}

export const onOff: Kind<boolean> = {
  placeholder: undefined,
  expected: 'true or false',
  read(value: unknown): boolean | undefined {
    if (/^(true|yes|on|1)$/i.test(String(value))) return true;
    return /^(false|no|off|0)$/i.test(String(value)) ? false : undefined;
  },
};

export const size: Kind<number> = {
  placeholder: 'size',
  expected: 'at least 1MB, as a number of bytes or a size such as 512MB or 4GiB',
  read(value: unknown): number | undefined {
    try {
      return parseSize(value as Size, 'size', 1_000_000);
    } catch {
      return undefined;
    }
  },
};

/** It has to have room for the largest message. */
export const inFlightSize: Kind<number> = {
  placeholder: 'size',
  expected: 'at least 64MB, as a number of bytes or a size such as 512MB or 4GiB',
  read(value: unknown): number | undefined {
    const bytes = size.read(value);
    return bytes !== undefined && bytes >= 64_000_000 ? bytes : undefined;
  },
};

export const postgresUrl: Kind<string> = {
  placeholder: 'url',
  expected: 'a URL such as postgres://user:password@host:5432/database',
  read: (value: unknown): string | undefined =>
    typeof value === 'string' && /^postgres(ql)?:\/\/\S{0,4096}$/.test(value) ? value : undefined,
};

/** Whether what is fetched from there cannot have been changed on the way. It has no credentials, so it may be logged. */
export function isSafeUrl(text: string): boolean {
  if (!/^\S{1,2048}$/.test(text) || !URL.canParse(text)) return false;
  const { protocol, hostname, username, password } = new URL(text);
  const isLocal = protocol === 'http:' && isLoopback(hostname.replace(/^\[(.*)\]$/, '$1'));
  return (protocol === 'https:' || isLocal) && username + password === '';
}

export const safeUrl: Kind<string> = {
  placeholder: 'url',
  expected: 'an https URL without credentials, or an http one on loopback',
  read: (value: unknown): string | undefined => (typeof value === 'string' && isSafeUrl(value) ? value : undefined),
};

export const host: Kind<string> = {
  placeholder: 'host',
  expected: 'an IP address or a host name, without a port',
  read(value: unknown): string | undefined {
    if (typeof value !== 'string') return undefined;
    const bare = value.trim().replace(/^\[(.*)\]$/, '$1');
    const isName = /^[\w.-]{1,253}$/.test(bare) && !/^[\d.]+$/.test(bare);
    return isName || isIP(bare) !== 0 ? bare : undefined;
  },
};

export const specificHost: Kind<string> = {
  placeholder: 'host',
  expected: 'an IP address or a host name that others can connect to, without a port',
  read(value: unknown): string | undefined {
    const name = host.read(value);
    return name === undefined || isWildcard(name) ? undefined : name;
  },
};

export function paths(max: number): Kind<readonly string[]> {
  const expected = `a list of up to ${max} files, such as a.mjs,b.mjs`;
  return list('file,…', expected, 0, max, text('file', 1, 4096).read);
}

export const kerberosServices = list(
  'name,…',
  `a list of 1 to ${limits.kerberosServices} services without realms, such as HTTP,hotrod/grid.example.com`,
  1,
  limits.kerberosServices,
  (item) => typeof item === 'string' && SERVICE_NAME.test(item),
);

function list(
  placeholder: string,
  expected: string,
  min: number,
  max: number,
  fits: (item: unknown) => unknown,
): Kind<readonly string[]> {
  return {
    placeholder,
    expected,
    read(value: unknown): readonly string[] | undefined {
      const items =
        typeof value === 'string'
          ? value
              .trim()
              .split(/\s*,\s*/)
              .filter(Boolean)
          : value;
      return Array.isArray(items) && items.length >= min && items.length <= max && items.every(fits)
        ? items
        : undefined;
    },
  };
}

export function addresses(defaultPort: number, max: number): Kind<readonly Address[]> {
  return {
    placeholder: 'host:port,…',
    expected: `a list of up to ${max} addresses, such as a.example:${defaultPort},b.example:${defaultPort}`,
    read(value: unknown): readonly Address[] | undefined {
      const items = typeof value === 'string' ? value.split(/[\s,]+/).filter(Boolean) : value;
      if (!Array.isArray(items) || items.length > max) return undefined;
      try {
        const parsed = items.map((item) => parseAddress(typeof item === 'string' ? item : '', defaultPort));
        return parsed.every((address) => host.read(address.host)) ? parsed : undefined;
      } catch {
        return undefined;
      }
    },
  };
}
