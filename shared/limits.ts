const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

/** Every size and time limit. docs/security.md lists the ones that users can meet. */
export const LIMITS = {
  bodyBytes: 1024 * 1024,
  batchChecks: 256,
  pageDefault: 100,
  pageMax: 1000,
  /** Escaped once more as JSON, an answer must still fit Lambda's 6 MB. */
  pageBytes: 2 * 1024 * 1024,

  /** Groups, issuers or tenants that an admin request reads before it lets other requests in. */
  largeRecordsPerRead: 16,

  /** ZAP cannot carry a longer user name or user id. */
  nameBytes: 255,
  passwordBytes: 1024,
  issuerNameChars: 4096,
  serialDigits: 64,
  attributeBytes: 8 * 1024,
  groupsPerCredential: 64,
  /** Of a tenant. They count among a new credential's groups. */
  defaultGroups: 32,
  rulesPerGroup: 200,
  patternBytes: 512,
  resourceChars: 4096,
  wildcardsPerRule: 12,
  namesPerRule: 4,
  /** Steps of matching that every check has to itself. Ordinary rules need fewer. */
  checkSteps: 100_000,
  /** Further steps, which the checks of one tenant in one request share. */
  reserveSteps: 400_000,
  /** Steps after which a request yields to the event loop. */
  turnSteps: 100_000,
  /** Groups in one read. SQLite takes about 2 ms to return a group that is at the limits. */
  groupsPerRead: 16,
  /**
   * Characters of one tenant's groups that a request may read. One user's can come to 13 million.
   */
  groupCharsPerRequest: 16 * 1024 * 1024,
  /** Room for all the groups of a user who is at every limit. */
  compiledRuleChars: 8 * 1024 * 1024,
  compiledAddressRules: 50_000,
  addressRules: 1000,
  tenantsPerKey: 100,
  preloadGroups: 16,
  /** An answer to a bridge takes no further group once their rules have come to this. */
  preloadRuleChars: 64 * 1024,
  adminKeyMinChars: 32,

  apiKeyCacheMs: 5 * SECOND,
  apiKeyCacheEntries: 1000,
  temporaryTokenMs: 10 * MINUTE,
  passwordMemoMs: HOUR,
  passwordMemoEntries: 100_000,
  queuedHashes: 1024,
  /**
   * How long a hash may wait in the queue. It is well inside the bridge's deadline, because a hash
   * that nobody waits for any more is wasted.
   */
  hashWaitMs: 2 * SECOND,
  /** Chosen passwords that one request can rely on having hashed, on any host. */
  slowChecks: 32,
  freeGuesses: 10,
  throttleMs: 15 * SECOND,
  throttleMaxMs: 15 * MINUTE,
  guessMemoryMs: HOUR,
  graceSeconds: 366 * 24 * 3600,
  /** How many of a credential's ended passwords are recognised, and for how long a chosen one is. */
  retiredPasswords: 3,
  retiredHashMs: 30 * 24 * 3600 * SECOND,
  bulkItems: 500,
  commitAttempts: 12,
  /** How long a hold keeps writers of lower rank waiting, if it is never released. */
  holdMs: 5 * SECOND,
  /**
   * A single change whose commit takes longer than this pauses bulk writers, each for at most
   * `bulkWaitMs` a commit.
   */
  crowdedCommitMs: 150,
  bulkWaitMs: SECOND,
  /** Up to this many status changes fit one commit in any store, and count as a single change. */
  fewStatuses: 15,
  /**
   * The rate of revoked events from one instance's bulk changes. A relay reads `pageMax` of them in
   * each round trip.
   */
  bulkEventsPerSecond: 4000,
  bulkBurstMs: 250,
  /**
   * The timeout for the store. It is below the bridge's deadline, so that the bridge gets an answer
   * and the audit log gets the reason.
   */
  storeMs: 4 * SECOND,
  kvReadMs: SECOND,
  /** How long an answer waits for a write that it does not depend on. */
  sideWriteMs: SECOND,
  /** How long a cloud's scheduled run spends on each of its jobs. */
  scheduledMs: 15 * SECOND,
  /** The same for upkeep on Lambda, where nothing carries it on before the next minute. */
  lambdaUpkeepMs: 55 * SECOND,
  secretFileMs: 2 * SECOND,
  settingsMs: 5 * MINUTE,

  tokenBytes: 16 * 1024,
  /** How far `nbf` and `iat` may lie ahead. There is no grace after `exp`. */
  tokenSkewMs: MINUTE,
  /** The operations and paths that one token's scopes come to. */
  fileRightsBytes: 64 * 1024,
  issuerKeys: 64,
  issuerDocumentBytes: 128 * 1024,
  /**
   * The timeout for fetching an issuer's keys. It is below the bridge's deadline, so that a stalled
   * issuer does not time out the rest of a batch.
   */
  issuerFetchMs: 3 * SECOND,
  issuerCooldownMs: 10 * SECOND,
  issuerRefreshMs: HOUR,
  /** The pause between refreshes that fail while the stored keys still serve. */
  issuerRetryMs: 5 * MINUTE,
  issuerOutageMs: 2 * DAY,
  importedKeys: 1000,
  /** The size of an RSA key of a CA or of a device. */
  leastRsaBits: 2048,
  mostRsaBits: 8192,

  keysPerDevice: 3,
  /** How wrong the clock of a device that signs its own tokens may be, either way. */
  deviceSkewMs: 10 * MINUTE,
  /** From `iat` to `exp`. The skew is added, for firmware that sets `iat` back. */
  deviceTokenMs: DAY,

  /** A certificate in PEM, with any that follow it. */
  certificateChars: 16 * 1024,
  /** Of a presented chain, so many are looked at. */
  chainCertificates: 4,
  /** Replacing all of an authority's certificates must fit one commit on DynamoDB. */
  certificatesPerAuthority: 4,
  /** A forged certificate costs one signature for each CA that has its issuer's name. */
  casPerName: 32,
  /** How many of its latest certificates a device lists. Older ones work, but are not preloaded. */
  certificatesPerDevice: 3,
  /**
   * One instance's rate of enrolments, and how long a login waits for its turn. At this rate their
   * events take well under half of a 128 kbit/s link, so a revocation is not queued behind them.
   */
  enrolmentsPerSecond: 200,
  enrolmentBurst: 1000,
  enrolmentWaitMs: SECOND,
  /** A CRL, once it is unpacked. These two keep a load within a Worker's memory. */
  crlBytes: 16 * 1024 * 1024,
  crlEntries: 250_000,
  /** How far a CRL's date may lie ahead. */
  crlSkewMs: HOUR,
  /** After this, a request that bars serial numbers stops. Lambda ends one at 20 s. */
  barringMs: 10 * SECOND,
  /** Steps of `bulkItems` entries. A Worker may call its store 1,000 times in a request. */
  crlStepsPerRequest: 64,

  /** A year's audit can still be made five weeks after its end. */
  auditRetentionMs: 400 * DAY,
  auditSweepMs: HOUR,
  /** How far ahead a restored entry may be dated, since the clock of its own host may have been. */
  auditAheadMs: DAY,
  /** The changes in one record of the audit trail. DynamoDB takes 400 KB, and an export 1 MB. */
  auditEntryBytes: 300 * 1024,
  auditTermChars: 2048,
  /** A history by name follows this many credentials of that name back to their earlier names. */
  auditNamesakes: 10,

  feedRetentionMs: 30 * DAY,
  feedPollMs: SECOND,
  /** How long an instance reuses a read that found nothing new, to answer other polls. */
  sharedPollMs: 200,
  /** The least time between polls, when one is brought forward. */
  minPollMs: 250,
  /**
   * Records whose latest change a bridge remembers, to recognise an allow that arrives outdated.
   */
  recentChanges: 50_000,
  /**
   * The pause before events are sent again after an outage of NATS. Its clients wait about 2 s
   * between attempts, so consumers may return later than the bridge.
   */
  feedRepeatMs: 5 * SECOND,
  /** After a step of expiries, how long polls take no other. */
  expiryTurnMs: 500,
  /** An expiry this near may pass before a cloud's schedule sees it, so polls are told at once. */
  expiresSoonMs: 2 * MINUTE,
  /** Pages that a relay with a backlog publishes before it stores its cursor. */
  pagesPerCursor: 10,
  /** Records handled in one step of upkeep, in a store whose commits have no limit. */
  upkeepStep: 24,
  /**
   * Steps of one scheduled job in one run. Time alone is no bound, since a Worker's clock can stand
   * still.
   */
  stepsPerRun: 32,
  /** Workers Logs drops what one invocation prints beyond this. */
  invocationLogBytes: 256_000,

  deadlineMs: 5 * SECOND,
  callsInFlight: 4,
  /**
   * Calls in flight when batches are full. With only `callsInFlight`, a distant uplink would carry
   * 1,024 checks a round trip.
   */
  fullCallsInFlight: 16,
  queuedChecks: 20_000,
  queuedBytes: 16 * 1024 * 1024,
  requestsInFlight: 1024,
  answerBytes: 16 * 1024 * 1024,
  keepAliveMs: MINUTE,

  leaseSeconds: 30 * 24 * 3600,
  leases: 250_000,
  leaseBytes: 64 * 1024 * 1024,
  /** What a bridge preloads, apart from those leases. The bytes include groups' rules. */
  preloadMembers: 100_000,
  preloadBytes: 64 * 1024 * 1024,
  /**
   * With the uplink up, a lease older than `leaseAgeMs` is checked again, and its device waits up
   * to `leaseWaitMs` for the answer.
   */
  leaseAgeMs: DAY,
  leaseWaitMs: 500,
  leaseStatusMs: 10 * SECOND,
  leaseRetryMs: 10 * SECOND,
  /** Entries of the lease file, beyond two for each lease, before it is written anew. */
  leaseFileSlack: 10_000,
  /** A clock that goes back by less is being corrected. */
  clockSlackMs: 2 * SECOND,
  sessions: 250_000,
  /** Groups' rules and users' memberships that a bridge caches for topic decisions. */
  topicCacheEntries: 100_000,
  resumedTicketChars: 64 * 1024 * 1024,
  rechecksAtOnce: 1024,

  /** Keys of the hooks' callers that a bridge knows, and asks about every `apiKeyCacheMs`. */
  hookKeys: 32,
  /** Unknown keys that are looked up at once. After those, one a second is. */
  hookKeyBurst: 10,
  hookUnknownKeys: 50_000,
  wrongKeyMs: MINUTE,
  hookCheckChars: 64 * 1024,
  brokerCallsAtOnce: 8,
  brokerRetryMs: SECOND,
  /** How long after its login a connection may take to show in the broker's lists. */
  brokerLagMs: 10 * SECOND,
  brokerReconcileMs: 10 * MINUTE,

  capMessageBytes: 16 * 1024,
  natsTimeoutMs: 5 * SECOND,
  natsPingMs: 10 * SECOND,
  natsRetryMs: 500,
  zapFrameBytes: 4096,
  /** What a reply must echo, counting 64 bytes more for each frame. */
  zapRouteBytes: 8192,
  zapMessageBytes: 64 * 1024,
  /** ZAP connections. Each application has one, however many peers it has. */
  zapConnections: 1000,
  zapUnreadReplies: 4096,
  pluginUnreadBytes: 32 * 1024 * 1024,
  pluginConnections: 256,
  /** In shadow mode: what one plugin may have waiting for a verdict. */
  shadowPending: 1024,
  /** So many logins that the files refused are compared in a row, and then one in each period. */
  shadowRefusals: 200,
  shadowRefusalMs: SECOND,
  /** The verdicts that are kept to be used again, and how long an allow and a refusal may be. */
  shadowVerdicts: 20_000,
  shadowAllowedMs: HOUR,
  shadowRefusedMs: MINUTE,
  /** The chosen passwords that one broker's shadow checks ask about at once. */
  shadowPasswords: 4,
  /**
   * How long a broker may be blocked by checks that admit nobody: `pluginWasteMs` at a stretch, and
   * `pluginWasteShare` of the time overall.
   */
  pluginWasteMs: SECOND,
  pluginWasteShare: 0.2,
  unfinishedLogins: 10_000,
  unfinishedLoginMs: 2 * MINUTE,
  unfinishedDenialMs: 5 * SECOND,
  /**
   * The time that may be spent on finding which other topics an answer about one topic holds for.
   */
  scopeMs: 20,
  metricsConnections: 100,
  ztnTokenBytes: 4096,
  xrootBodyBytes: 20 * 1024,
  authserverBytes: 64 * 1024,
  /** Requests of one authserver connection that are checked at once. */
  pipelined: 64,
  credidLineBytes: 4096,
  credidCalls: 256,
  connections: 10_000,
  loginMs: 30 * SECOND,
  idleMs: 5 * MINUTE,
  /** For connections that a server keeps open between its own clients. */
  sessionIdleMs: HOUR,
} as const;
