import { InvalidArgumentError, messageOf, NotAppliedError, UnauthenticatedError } from '../../proto/errors.ts';
import { checkOptionNames } from '../../proto/options.ts';
import {
  type KerberosInitiator,
  loadKerberos,
  NO_SECURITY_LAYER,
  SERVICE_NAME,
} from '../../proto/security/kerberos.ts';
import { asBuffer } from '../../proto/wire/reader.ts';
import type { KerberosAuth } from './auth-api.ts';
import type { ClientExchange, ClientMechanism } from './mechanism.ts';

/** The package gives no codes. These are MIT's and Heimdal's words for a KDC that does not answer. */
const KDC_SILENT = /cannot contact any KDC|unable to reach any KDC/i;

/** SASL's GSSAPI (RFC 4752), with the tickets that `kinit` has left. The server has to prove itself too. */
export function gssapi(given: KerberosAuth['kerberos']): ClientMechanism {
  const options = given === true ? {} : given;
  if (typeof options !== 'object' || options === null) {
    throw new InvalidArgumentError("'auth.kerberos' must be true, or { service, principal }.");
  }
  checkOptionNames(options, "'kerberos' option", ['service', 'principal']);
  const { service = 'HTTP', principal } = options;
  if (typeof service !== 'string' || !SERVICE_NAME.test(service)) {
    throw new InvalidArgumentError('A Kerberos service is written as HTTP or HTTP/grid.example.com, without a realm.');
  }
  if (principal !== undefined && (typeof principal !== 'string' || !/^\P{Cc}+$/u.test(principal))) {
    throw new InvalidArgumentError('A Kerberos principal is written as alice@EXAMPLE.COM.');
  }
  const library = loadKerberos(InvalidArgumentError);
  return {
    name: 'GSSAPI',
    start(server) {
      const [name, host = server.host] = service.split('/');
      const open = (): Promise<KerberosInitiator> =>
        library.initializeClient(`${name}@${host}`, { mechOID: library.GSS_MECH_OID_KRB5, principal });
      return exchange(open, `${name}/${host}`);
    },
  };
}

function exchange(open: () => Promise<KerberosInitiator>, service: string): ClientExchange {
  let initiator: KerberosInitiator;
  let agreed = false;
  const unproved = (): never => {
    throw new UnauthenticatedError(`The server has not proved that it is ${service}.`);
  };
  return {
    async first() {
      try {
        initiator = await open();
        return bytesOf(await initiator.step(''));
      } catch (error) {
        const reason = messageOf(error).replace(/^Unspecified GSS failure[^:]*: /, '');
        const problem = `Kerberos gives no ticket for ${service}: ${reason}.`;
        if (KDC_SILENT.test(reason)) throw new NotAppliedError(problem);
        throw new UnauthenticatedError(`${problem} Run kinit, and check the service's name.`);
      }
    },
    async step(challenge) {
      const token = asBuffer(challenge).toString('base64');
      if (!initiator.contextComplete) return bytesOf(await initiator.step(token).catch(unproved));
      const offer = await initiator.unwrap(token).catch(unproved);
      const layers = bytesOf(offer);
      if (layers.length !== 4 || (layers[0]! & NO_SECURITY_LAYER) === 0) {
        throw new UnauthenticatedError('The server insists on a SASL security layer, which this client lacks.');
      }
      agreed = true;
      return bytesOf(await initiator.wrap(offer));
    },
    finish() {
      if (!agreed) unproved();
    },
  };
}

function bytesOf(token: string | null): Buffer {
  return Buffer.from(token ?? '', 'base64');
}
