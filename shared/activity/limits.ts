const SECOND = 1000;
const MINUTE = 60 * SECOND;
const DAY = 24 * 60 * MINUTE;

/** How coarse activity is. docs/activity.md lists what users can meet. */
export const ACTIVITY = {
  /** How long an instance gathers before it writes. */
  gatherMs: 5 * SECOND,
  /** The same for a busy Worker that has no refusal. It may work on for 30 s after an answer. */
  longGatherMs: 20 * SECOND,
  /** An instance counts as busy once it has made so many writes. It earns one back in each period. */
  writesForAllows: 10,
  earnWriteMs: MINUTE,
  /** Writes that a host which is frozen between requests may make without gathering first. */
  burstWrites: 20,
  /** Of those, the ones that only a refusal may use. */
  writesForRefusals: 10,
  /** How long an answer waits for such a write. */
  answerWaitMs: 250,

  /** What one instance holds between writes. */
  heldTenants: 2000,
  /** Of those, tenants that no credential or gateway report has shown to be real. */
  heldUnprovenTenants: 200,
  heldAllowed: 100_000,
  heldRefused: 10_000,

  stepMs: 15 * MINUTE,
  countsMs: DAY,
  /** For each tenant: so many refusals of credentials, and as many of unknown names. */
  refusals: 50,
  refusalsMs: 7 * DAY,
  /** Of the differences that shadow mode has found. They are kept as long as refusals. */
  differencesPerDevice: 20,
  differenceBytes: 48 * 1024,
  /** A bridge logs so many at once, earns a line back in each period, and repeats one after `relogMs`. */
  loggedDifferences: 20_000,
  earnLineMs: SECOND / 10,
  relogMs: 60 * MINUTE,
  gateways: 500,
  gatewaysMs: 30 * DAY,
  credentialsMs: 400 * DAY,
  nameBytes: 128,
  addressBytes: 64,
  /** The longest serial number that RFC 5280 allows has 49 digits. */
  serialBytes: 64,
  issuerBytes: 200,
  detailBytes: 160,

  allowedPerEntry: 4000,
  refusedPerEntry: 250,
  firstUsesPerEntry: 500,
  /** With entries at their largest, this stays within DynamoDB's 4 MB for a transaction. */
  entriesPerCommit: 8,
  entriesPerList: 32,
  entriesPerRead: 256,
  /** Upkeep's turn at folding. On Cloudflare, a revocation's way to KV waits for it. */
  foldMs: SECOND / 2,
  charsPerFold: 128 * 1024,
  nodeChars: 8 * 1024,
  treeDepth: 7,
  /** From this depth on, allows are kept to the minute. */
  coarseDepth: 3,

  /** In each `traceMs`, a bridge lists so many different refusals of its own, and counts the rest. */
  traceMs: 10 * SECOND,
  traced: 200,
  tracedPerAddress: 50,

  /** How long leased logins wait, and how often a bridge that polls says that it is there. */
  reportMs: 5 * MINUTE,
  /** How often a bridge looks whether a report is due. */
  minReportMs: SECOND / 2,
  /** So many reports may go before their time, as for refusals. One is earned back in each period. */
  burstReports: 12,
  earnReportMs: 30 * SECOND,
  longestRetryMs: MINUTE,
  /** A report ends with the item that passes this. It takes two seconds at 128 kbit/s, uncompressed. */
  reportBytes: 32 * 1024,
  /** How long a change in a bridge's state must last to be told. */
  settleMs: 10 * SECOND,
  /** How often a bridge renews its figures on a socket, if nothing has changed. */
  restateMs: 6 * 60 * MINUTE,
  /** CAP's requests often expire after a few seconds, and are judged by a clock. */
  wrongClockMs: 2 * SECOND,
  /** The pause after functions have said that they keep no activity. */
  unwantedReportMs: 10 * MINUTE,
  missedReports: 3,
  /** A gateway whose socket has ended is silent unless it is heard within this time. */
  returnMs: 3 * MINUTE,
  /** How often a cloud records its open sockets, in case they end without its hearing of it. */
  rollCallMs: 6 * 60 * MINUTE,
  /** When a gateway that promises no reports counts as silent. */
  silentMs: DAY,
} as const;

export function stepOf(time: number): number {
  return time - (time % ACTIVITY.stepMs);
}
