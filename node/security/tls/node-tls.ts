import { unfitForMember } from '../../../cluster/runtime/member-certificate.ts';
import type { Log } from '../../../cluster/runtime/runtime.ts';
import type { LiveCredentials } from '../../../cluster/runtime/tls-acceptor.ts';
import { isLoopback } from '../../../proto/loopback.ts';
import { flagOf } from '../../config/declarations.ts';
import type { NodeSettings } from '../../config/settings.ts';
import type { ClientPortTls } from '../../endpoints/client-port.ts';
import { CertificateFiles, type NamedFile } from './certificate-files.ts';

type FileSetting = 'tlsCert' | 'tlsKey' | 'tlsClientCa' | 'clusterCert' | 'clusterKey' | 'clusterCa';

/** For each port, undefined if it is plain. */
export interface NodeTls {
  readonly clientPort: ClientPortTls | undefined;
  readonly clusterPort: LiveCredentials | undefined;
  /** Stops watching the files. */
  close(): void;
}

/** Fails with a `StartupError` that names the file at fault. */
export async function openTls(settings: NodeSettings, log: Log): Promise<NodeTls> {
  const file = (name: FileSetting): NamedFile | undefined => {
    const path = settings[name];
    return path === undefined ? undefined : { path, flag: flagOf(name) };
  };
  const [cert, key, password] = [file('tlsCert'), file('tlsKey'), settings.tlsPassword];
  const forClients = cert && (await CertificateFiles.open({ cert, key, password, ca: file('tlsClientCa') }, log));

  const [ca, own] = [file('clusterCa'), file('clusterCert')];
  const member = own ? { cert: own, key: file('clusterKey') } : { cert: cert!, key };
  const forMembers = ca && (await CertificateFiles.open({ ...member, password, ca, unfit: unfitForMember }, log));
  if (forClients && !forMembers && !isLoopback(settings.host)) {
    log.warn({}, 'Clients use TLS, but entries travel between members in the clear. Set --cluster-ca to encrypt them.');
  }

  const all = [forClients, forMembers];
  for (const files of all) files?.watch();
  return {
    clientPort: forClients && { credentials: forClients, requireCertificate: settings.tlsRequireClientCert },
    clusterPort: forMembers,
    close(): void {
      for (const files of all) files?.close();
    },
  };
}
