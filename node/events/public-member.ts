import type { MemberInfo } from '../../cluster/member.ts';
import { formatAddress } from '../../proto/address.ts';
import type { Member } from '../../proto/events.ts';

export function publicMember({ id, name, clientAddress, zone }: MemberInfo): Member {
  return { id, name, address: formatAddress(clientAddress), zone };
}
