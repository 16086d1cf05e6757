import type { X509Certificate } from 'node:crypto';

/**
 * A member's certificate carries this DNS name. The CA alone proves too little, since it may sign for clients and for
 * other servers too, and members' own addresses change too often to be certified. No public CA signs for `.internal`.
 */
export const MEMBER_NAME = 'member.tessera.internal';

const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';

/** Completes "The certificate …", if it is not a member's. Neither a wildcard nor a common name will do. */
export function unfitForMember(certificate: X509Certificate): string | undefined {
  if (certificate.checkHost(MEMBER_NAME, { subject: 'never', wildcards: false }) === undefined) {
    return `is not a member's: it lacks the DNS name ${MEMBER_NAME}`;
  }
  // Node gives the extended key usage under this name. A certificate without one is good for every use.
  const usages: readonly string[] | undefined = certificate.keyUsage;
  if (usages === undefined || (usages.includes(SERVER_AUTH) && usages.includes(CLIENT_AUTH))) return undefined;
  return "is not a member's: its extended key usage lacks serverAuth or clientAuth";
}
