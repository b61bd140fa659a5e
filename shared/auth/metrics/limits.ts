/** What bounds a scrape. docs/alerts.md lists what users can meet. */
export const SCRAPE = {
  /** A tenant takes three calls to the store at most, and a Worker may make a thousand. */
  tenants: 200,
  /** No read is begun after this time. Prometheus waits ten seconds by default, and Lambda twenty. */
  ms: 8000,
  /** The tenants share these equally. With the rest, an answer stays within Lambda's 6 MB. */
  listedChars: 3 * 1024 * 1024,
  keys: 1000,
  /** Pages of the activity log that all tenants share, beyond each one's first. */
  logPages: 32,

  /** For each tenant. */
  endingCredentials: 100,
  authorities: 50,
} as const;
