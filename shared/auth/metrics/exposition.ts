// The gauges, and Prometheus's text format. prom-client needs Node, and keeps state between scrapes.

const HELP = {
  scrape_tenants: "Tenants that this scrape is about",
  scrape_gap: "1 for each part that this scrape could not read in full",
  unreadable_records: "Damaged or too new records among those that this scrape read",
  store_writes_failing: "1 while no revocation can be saved",
  key_end_timestamp_seconds: "When an API key stops working",
  activity_enabled: "0 if no activity is kept, so that checks and gateways have no gauges",
  activity_backlog_seconds: "The age of the oldest activity that waits for upkeep",
  recent_checks: "Checks in the last 15 to 30 minutes",
  recent_refusals: "Refusals in the last 15 to 30 minutes",
  gateway_silent: "1 if the gateway is overdue, or was stopped",
  gateway_last_heard_timestamp_seconds: "When the gateway was last heard",
  gateway_behind: "1 if the gateway lacks a part of the feed",
  gateway_shadow: "1 if a broker at the gateway is in shadow mode, and so is not guarded",
  gateway_key_end_timestamp_seconds: "When the key that the gateway last used stops working",
  credentials_ending: "Active credentials that end within that time",
  authority_end_timestamp_seconds: "When the first of an authority's CA certificates ends",
  crl_next_update_timestamp_seconds: "When the first of an authority's CRLs is due to be replaced",
} as const;

type Gauge = keyof typeof HELP;

export type Labels = Record<string, string | undefined>;

export interface Sample {
  gauge: Gauge;
  line: string;
}

function quoted(text: string): string {
  return `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
}

/** One sample, or none if its value is not known. */
export function sample(
  gauge: Gauge,
  labels: Labels,
  value: number | boolean | undefined,
): Sample[] {
  if (value === undefined) return [];
  const pairs = Object.entries(labels).flatMap(([name, text]) =>
    text === undefined ? [] : `${name}=${quoted(text)}`,
  );
  const series = pairs.length > 0 ? `${gauge}{${pairs.join(",")}}` : gauge;
  return [{ gauge, line: `tollgate_${series} ${Number(value)}\n` }];
}

export function seconds(time: number | string | undefined): number | undefined {
  return time === undefined ? undefined : Math.floor(new Date(time).getTime() / 1000);
}

/** The format wants each gauge's samples together. */
export function exposition(samples: Sample[]): string {
  return Object.entries(HELP)
    .map(([gauge, help]) => {
      const lines = samples.filter((it) => it.gauge === gauge).map(({ line }) => line);
      const head = `# HELP tollgate_${gauge} ${help}.\n# TYPE tollgate_${gauge} gauge\n`;
      return lines.length > 0 ? head + lines.join("") : "";
    })
    .join("");
}
