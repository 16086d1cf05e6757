import { elsewhere, type Table } from '../case.ts';

const unit = (file: string, title: string) => elsewhere(`unit/node/security/login/${file}.test.ts`, title);
const stream = (title: string) => elsewhere('contract/logins.test.ts', title);

const endless = unit('sasl', 'a mechanism that never finishes is cut off');
const queued = unit('logins', 'hashes take turns, and past a full queue only an administrator gets one');
const crowded = stream('gives way to newer ones and runs out of time, unless it has one of the limited sessions');

export default {
  credentialBytes: [endless, stream('takes only small messages, and few')],
  saslSteps: endless,
  loginTimeoutMs: crowded,
  loginMessagesPerMinute: stream('takes only small messages, and few'),
  pendingLogins: crowded,
  sessions: crowded,
  concurrentHashes: queued,
  waitingLogins: queued,
  rememberedLogins: unit('logins', 'is checked again once newer credentials have displaced it'),
  failedLoginsPerCaller: unit('logins', 'are throttled even when they come all at once, and those verified go on'),
  failedLoginsPerAddress: unit('logins', 'of one address hold back the names that are new there'),
  failedLoginsPerUser: unit('logins', 'of one name hold back only the addresses that they came from'),
  scramIterations: unit('sasl', 'the client does not trust a server that cannot sign, or asks for too little'),
  issuerDocumentBytes: unit('tokens', 'document that is too large, foreign or unsafe is not used'),
} satisfies Table;
