const KiB = 1024;
const MiB = 1024 * KiB;

/** Every bound on what users hand us. `docs/limits.md` states them for users. */
export const limits = {
  // Entries. A size counts the marshalled bytes; the slack covers the wrapper, so that a 16 MiB payload fits.
  keyBytes: 32 * KiB,
  valueBytes: 16 * MiB + 4 * KiB,
  /** One gRPC message or HTTP body. A conditional replace carries two values. */
  messageBytes: 48 * MiB,

  /** A file of certificates or a key. Debian's bundle of all public CAs takes a fifth of it. */
  tlsFileBytes: MiB,

  // Calls
  timeoutMs: 300_000,
  /** Operations that one client or node has accepted and not yet answered. */
  outstandingOperations: 1_000_000,
  /** A node stops reading a batch stream that has this much unanswered. */
  streamOperations: 16_384,
  streamBytes: 64 * MiB,
  requestIdLength: 64,
  /** What one segment remembers so that retries take effect once. All of it has to fit in a peer message. */
  clientsPerSegment: 100_000,
  resultsPerClient: 250_000,
  resultsPerSegment: 1_000_000,

  // What all the clients of one node share. The settings `maxConnections` and `maxInFlight` belong here too.
  /** Connections on which nobody has logged in or called yet, and how long one may be without a call. */
  strangers: 2048,
  strangerIdleMs: 30_000,
  /** How long any other connection may be without a call. An open stream is one, however quiet. */
  idleMs: 300_000,
  /** Open gRPC streams and HTTP requests. One connection has room for all the node's subscriptions. */
  connectionCalls: 12_000,
  nodeCalls: 32_768,
  /** While other streams have this many operations unanswered, a stream has only a few. More would only queue between members. */
  nodeOperations: 2048,
  iterations: 1024,
  /** Streams of the cluster's events. */
  watchers: 10_000,
  /** How long a call may wait for its turn, and a stream of operations for room in `maxInFlight`. */
  turnWaitMs: 2000,
  roomWaitMs: 10_000,
  /** A request or an answer is given up when it has fallen `stalledMs` behind this rate. */
  slowestBytesPerSecond: 16 * KiB,
  stalledMs: 60_000,
  /** While the node is short of room, the rate is this many times higher, and the time as many times shorter. */
  crowdedHaste: 20,
  /** Operations that wait for a lease, a lock or a hand-over, and their keys and values. */
  waitingOperations: 32_768,
  waitingBytes: 128 * MiB,
  /** Listeners, near caches and continuous queries, and the events that are queued for those with a local scope. */
  subscriptions: 10_000,
  queuedEventBytes: 256 * MiB,

  // Named functions and counters
  functionNameLength: 255,
  counterNameLength: 255,
  computeParams: 1024,
  /** The characters of a compute function's error that reach its caller. */
  failureLength: 1000,
  /** What a named compute function returns. It is remembered too, up to the second figure for a segment. */
  replyBytes: 16 * KiB,
  replyBytesPerSegment: 8 * MiB,

  // Trees
  /** The names in a path, and its length as a string in UTF-8. */
  treeDepth: 256,
  treePathBytes: 4 * KiB,

  // Transactions
  /** The keys that one reads or writes, and those of them in one segment, which are judged in one turn. */
  transactionKeys: 100_000,
  transactionKeysPerSegment: 10_000,
  /** Its keys and the values that it writes. */
  transactionBytes: 32 * MiB,
  /** One step of a commit. The slack covers the framing of its keys, and the names of the other segments. */
  stepBytes: 40 * MiB,
  transactionSegments: 16_384,
  transactionAttempts: 1000,
  /** For each listener: the events of its grid's transactions that wait for it, and the keys that it is not to hear of twice. */
  queuedTransactionEventBytes: 16 * MiB,
  toldWritesBytes: 32 * MiB,
  /** What one segment holds for all the transactions that are being committed there. */
  preparedBytesPerSegment: 64 * MiB,
  /** The pessimistic locks on one segment. */
  locksPerSegment: 100_000,
  /** What all of a node's primaries hold for commits under way, and for locks. A lock takes its key and 128 bytes. */
  preparedBytesPerNode: 256 * MiB,
  lockBytesPerNode: 128 * MiB,
  /** The decisions against transactions whose callers fell silent. Each is kept for a minute. */
  abortedPerNode: 100_000,

  // Clients and listeners
  /** The other clusters that a client may fail over to. */
  clientClusters: 64,
  nearCacheEntries: 10_000_000,
  listenerConcurrency: 1024,
  /** The keys that a listener's filter lists. */
  filterKeys: 10_000,
  /** The latest changes of all caches, which a node remembers for listeners that are behind. */
  eventHistoryBytes: 64 * MiB,
  /** A batch of events after converters. It has to fit in `messageBytes`. */
  eventBatchBytes: 40 * MiB,

  // Replication and stores
  /** The writes of one segment that its backups lack, and those that its shared store lacks. Further ones wait. */
  uncommittedBytes: 2 * MiB,
  unstoredBytes: 2 * MiB,
  /** The log that a primary keeps for a joiner. */
  catchUpBytes: 128 * MiB,
  /** The invalidations that wait for one member. Past it, that member is told to drop everything. */
  invalidationBytes: 4 * MiB,
  /** The calls that one cache has under way at its shared store on one node, and the time for each. */
  storeCalls: 10_000,
  storeTimeoutMs: 10_000,

  // Plug-ins and tasks
  plugins: 256,
  pluginLoadMs: 60_000,
  /** The names of one kind that a node's plug-ins register. */
  pluginNames: 10_000,
  /** The bytes of tokens that a plug-in's analyzer may make of each byte of text. */
  pluginAnalyzerExpansion: 16,
  taskParameters: 1024,
  /** All of one call together. */
  taskParameterBytes: 4 * MiB,
  taskResultBytes: 16 * MiB + 4 * KiB,
  /** Those of a call on all members. They have to fit in `messageBytes`. */
  allTaskResultsBytes: 36 * MiB,
  /** On one member. */
  runningTasks: 256,
  /** The calls that one node is waiting on for its callers, wherever they run. */
  awaitedTasks: 1024,

  // Users and roles
  users: 10_000,
  roles: 1000,
  /** The roles of one user or token, each cache of a role counted. */
  grants: 256,
  /** The names and roles of all users together, which every member holds and each Raft snapshot carries. */
  accountCharacters: 2 * 1024 * 1024,
  /** The name of a user or of a role. */
  userNameLength: 255,
  passwordLength: 1024,
  /** The JSON of an audit event's detail, past which it is cut. */
  auditDetailLength: 2048,
  /** Different refusals of one caller that are recorded in a minute. The rest are counted. */
  auditKindsPerCaller: 16,
  /** The users, and as many addresses of failed logins, whose refusals are told apart in a minute. */
  auditCallers: 128,
  /** Audit events that wait for their file. More are dropped and counted. */
  auditBacklogBytes: 4 * 1024 * 1024,

  // Logins
  /** One SASL message, or the credentials in a header. A Kerberos ticket with many groups takes up to 48 KB. */
  credentialBytes: 64 * KiB,
  /** The responses of a client in one SASL exchange. */
  saslSteps: 8,
  /** From the start of a Login stream to its session. */
  loginTimeoutMs: 15_000,
  loginMessagesPerMinute: 120,
  /** Login streams without a session. A new one displaces the oldest. */
  pendingLogins: 1024,
  sessions: 65_536,
  /** The passwords that one process hashes at a time, and those that may wait. As many tokens may wait. */
  concurrentHashes: 2,
  waitingLogins: 256,
  /** The credentials whose verdict a node remembers, and the addresses and names whose failures it does. */
  rememberedLogins: 10_000,
  /** The failed logins in quick succession of one name from one address, of one address, and of one name. */
  failedLoginsPerCaller: 10,
  failedLoginsPerAddress: 50,
  failedLoginsPerUser: 50,
  /** What a client will compute for a server. */
  scramIterations: 1_000_000,
  /** The Kerberos tickets that one process checks at a time. */
  concurrentTickets: 1,
  keytabBytes: MiB,
  kerberosServices: 64,
  /** RFC 2831 allows 4 KiB, but HTTP's response repeats the request's URI. */
  digestResponseBytes: 64 * KiB,
  /** How long a nonce of HTTP Digest lasts, and the used ones that a node remembers. */
  digestNonceMs: 300_000,
  digestNonces: 10_000,
  /** An issuer's key set or discovery document. */
  issuerDocumentBytes: MiB,

  // Peers
  /** One message between members. The slack covers the headers around a maximal client message. */
  peerMessageBytes: 48 * MiB + 64 * KiB,
  /** What may wait for one member on one lane. */
  peerQueueBytes: 64 * MiB,
  /** Accepted connections that have not yet proved the cluster secret, and the largest frame that one may send. */
  pendingHandshakes: 1024,
  handshakeFrameBytes: 4 * KiB,
  /** The secrets that a node accepts at one time, and the fewest characters in each on a host other than loopback. */
  clusterSecrets: 4,
  clusterSecretMinLength: 16,

  // Node settings
  settingsFileBytes: MiB,
  /** A member's name, zone or machine. They travel in gossip datagrams. */
  memberLabelLength: 128,
  seeds: 256,
  expectedMembers: 1000,
  /** The processes of `tessera dev`. */
  devNodes: 32,

  // REST
  /** The request line and headers. The longest key fits even with every byte percent-encoded. */
  httpHeaderBytes: 128 * KiB,
  httpHeadersTimeoutMs: 30_000,
  httpRequestTimeoutMs: 120_000,
  /** A JSON body that is not a value: a search or a cache's settings. */
  httpDocumentBytes: 4 * MiB,

  // Members
  members: 1000,
  /** Members that died or left, and that gossip still remembers. */
  lostMembers: 256,
  /** The addresses that gossip holds a ticket for, and the runs of other nodes whose datagrams it remembers. */
  gossipContacts: 2048,
  /** A member's name, zone, machine and two addresses together. Two members must fit in a datagram. */
  memberDetailsBytes: 512,

  // Caches
  caches: 1000,
  cacheNameLength: 255,
  segments: 4096,
  owners: 255,
  regions: 64,
  regionPrefixLength: 255,
  indexedEntities: 256,
  indexPathLength: 255,
  /** An index's refresh or commit interval: a day. */
  indexIntervalMs: 86_400_000,
  /** A lifespan, a max-idle or a pin: 1,000 years. */
  durationMs: 1000 * 365.25 * 86_400_000,
  /** Entries that an iteration asks for at a time. */
  batchSize: 1_000_000,
  /** The page that it then gets ends with the entry that reaches this size. */
  pageBytes: 4 * MiB,

  // Schemas and values
  schemas: 1000,
  /** Those kept in the metadata cache with an error. Each is compiled again when the others change. */
  faultySchemas: 100,
  /** The name of a schema file, or any name within one. */
  schemaNameLength: 255,
  schemaBytes: 1 * MiB,
  allSchemasBytes: 8 * MiB,
  /** Types, fields and enum values in all schemas together. It bounds how long compiling takes. */
  schemaDeclarations: 20_000,
  /** Types declared within types, and the parts of a package name. */
  schemaDepth: 24,
  /** Fields of one message, and separately the reservations of one message or enum. */
  messageFields: 1000,
  /** In the comment of one message or field. */
  annotations: 64,
  /** Lists and annotations within the value of an annotation. */
  annotationDepth: 8,
  /** The levels of embedded messages that an index follows. */
  includeDepth: 32,
  vectorDimension: 16_000,
  /** The `beamWidth` and the `maxConnections` of a `@Vector`. */
  vectorBeamWidth: 3200,
  vectorConnections: 512,
  /** Messages within messages in one value. Protobuf's own libraries stop here too. */
  messageDepth: 100,
  /** Enough to show the deepest message, in which a repeated field takes two levels. */
  jsonDepth: 256,
  /** Converting a bigint to or from decimal takes more than linear time. */
  integerDigits: 4096,
  /** The places between the last digit of a BigDecimal and its point, on either side. */
  decimalScale: 1024,

  // Queries
  queryLength: 100_000,
  /** Parentheses and NOTs inside one another, and the steps of a field path. */
  queryDepth: 64,
  /** Mentions of a field or an aggregate in one query. */
  queryTerms: 1024,
  /** Values in all the IN lists of one query. */
  queryListValues: 32_768,
  /** Parameter values, counted each time the query uses them. */
  queryParameterBytes: 4 * MiB,
  likePatternBytes: 1024,
  queryJoins: 8,
  /** What WHERE may grow to when its conditions are sorted by the element of a JOIN that they are about. */
  queryJoinConditions: 2048,
  /** Annotated fields in the index of one entity, counting embedded ones. Queries on the rest scan. */
  indexedFields: 1024,
  polygonVertices: 4096,
  /** `offset + maxResults` */
  queryRows: 1_000_000,
  /** Queries that one node coordinates at a time. */
  concurrentQueries: 1024,
  /** Those of one QueryBatch stream that a node runs at a time. */
  streamQueries: 256,
  /** Calls and cancellations in one message of that stream. */
  queryBatchItems: 1024,
  /** The values of all the parameters in one gRPC request, used or not. */
  queryRequestValues: 262_144,
  /** The fields that REST shows of a cache's index, at every depth. */
  metamodelFields: 100_000,
  queryGroups: 1_000_000,
  /** The nanoseconds that a query may take for one entry, as estimated for the worst case. */
  queryEntryWork: 1_000_000_000,
  /** An answer as it is sent, or one node's part of it. It has to fit in `messageBytes`. */
  queryResultBytes: 36 * MiB,
  /** The highest `maxCount` of a continuous query. Twice as many still fit in a Map. */
  continuousHits: 4_000_000,
  /** Rows times columns in one answer. Each is an object on the heap, however few its bytes. */
  queryCells: 4_000_000,

  // Full text
  /** The tokens of one phrase, and the positions that it spans. */
  phraseTokens: 1024,
  sloppyPhraseTokens: 64,
  phraseSlop: 1000,
  /** A fuzzy term, a wildcard or a regular expression, and the steps of the last with its repeats written out. */
  textPatternSize: 1024,
  /** The values of one repeated field that are searched as text. */
  textValues: 500_000,
  /** In one cache. */
  analyzers: 64,
  analyzerNameLength: 64,
  analyzerFilters: 16,
  /** The stop words and synonyms of all a cache's analyzers together. */
  analyzerWords: 20_000,
  synonymGroupWords: 32,
  gramLength: 32,
  /** In characters. Tokenizers that look for words cut longer ones up. */
  wordLength: 255,

  // Loading files
  /** The characters of one row in the file. */
  loadRowLength: 32 * MiB,
  /** Columns, and distinct properties at every depth, in one file. */
  loadFields: 2000,
  /** Objects and arrays inside one another in a row. */
  loadDepth: 16,
  /** Rows in a file loaded with `--key`. The search for duplicates takes 8 bytes for each. */
  loadKeyedRows: 50_000_000,
} as const;
