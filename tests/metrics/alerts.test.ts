import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { ROOT } from "../../infra/scripts/install.js";
import { LIMITS } from "../../shared/limits.ts";
import { slots } from "../../shared/store/records.ts";
import { DAY, failing, testApp } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { loadCrl } from "../support/crls.ts";
import { damage } from "../support/damage.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { scrapeOf } from "../support/metrics.ts";
import { describeWith } from "../support/needs.ts";
import { run } from "../support/processes.ts";
import { BEHIND, deployment, MINUTE, refusal, SHADOW } from "./deployment.ts";

// The shipped examples, checked by promtool against real scrapes.

const EXAMPLES = join(ROOT, "docs", "examples");
const RULES_FILE = join(EXAMPLES, "alerts.yml");
const RULES = parse(readFileSync(RULES_FILE, "utf8")).groups.flatMap(({ rules }) => rules);
const KEY_NAME = 'é "\\n\\"} 1 # {{ $value }}\\';

/** Scrapes, with times that count from now, since promtool's clock starts at zero. */
async function scrapeFromZero(app) {
  const { text, samples } = await scrapeOf(app);
  const shifted = ({ name, value }) => value - (/timestamp/.test(name) ? app.now() / 1000 : 0);
  const values = Object.fromEntries(samples.map((it) => [it.series, shifted(it)]));
  return { text, samples, values };
}

/** A deployment that is well, and the same one once all has gone wrong for its tenant "acme". */
async function wellThenIll() {
  let writesFail = false;
  const app = await deployment(["acme", "hurt"], { writesFail: () => writesFail });
  const start = app.now();
  const ca = await factory("Line 1", { until: start + 100 * DAY });
  await trustAuthority(app, ca, { tenant: "acme" });
  await loadCrl(app, (await ca.crl([], { until: start + 7 * DAY })).der, { tenant: "acme" });
  const notAfter = app.at(85 * DAY);
  const { key } = await app.must("POST", "/v1/keys", { role: "verify", name: KEY_NAME, notAfter });
  const pump = await app.add(
    { username: "pump", password: "chosen by a person", notAfter },
    "acme",
  );
  await app.verify(login({ ...pump, password: "chosen by a person" }));
  await app.strangers("acme", 3);
  await app.report("acme", "north", { key });
  await app.fold();
  const well = await scrapeFromZero(app);

  app.clock.time += 80 * DAY;
  await app.report("acme", "north", { key });
  await app.activity.write();
  app.clock.time += 20 * MINUTE;
  await app.strangers("acme", 90);
  for (let guess = 0; guess <= LIMITS.freeGuesses; guess++)
    await app.verify(login({ ...pump, password: `guess ${guess}` }));
  app.faults.get = failing;
  await app.batch(Array(10).fill(login({ ...pump, password: "chosen by a person" })));
  app.faults.get = undefined;
  await app.report("acme", "west", SHADOW);
  await app.report("acme", "south", { ...BEHIND, refusals: [refusal("no_right", 1)] });
  await app.activity.write();
  await damage(app.store, slots.tenants.at("hurt"));
  writesFail = true;
  return [well, await scrapeFromZero(app)];
}

const promtool = (args, input = "") => run("promtool", args, { input });

/** Has promtool hold these values for some minutes, and expects exactly these alerts to fire then. */
function ruleCase(name, values, alerts, minutes = 15) {
  const firing = 'count by (alertname) (ALERTS{alertstate="firing"}) > bool 0';
  const exp_samples = alerts.map((it) => ({ labels: `{alertname="Tollgate${it}"}`, value: 1 }));
  return {
    name,
    interval: "1m",
    input_series: Object.entries(values).map(([series, value]) => ({
      series,
      values: Array(minutes + 1)
        .fill(value)
        .join(" "),
    })),
    promql_expr_test: [{ expr: firing, eval_time: `${minutes}m`, exp_samples }],
  };
}

function checks(counts) {
  const series = (result) => `tollgate_recent_checks{tenant="a",result="${result}"}`;
  return Object.fromEntries(Object.entries(counts).map(([result, it]) => [series(result), it]));
}

describeWith(["prometheus", "openssl"], "the example for Prometheus", () => {
  let well, ill, off;
  beforeAll(async () => {
    [well, ill] = await wellThenIll();
    off = await scrapeFromZero(testApp());
  });

  test("has a scrape config and rules that promtool accepts", async () => {
    const folder = tempFolder();
    cpSync(EXAMPLES, folder, { recursive: true });
    writeFileSync(join(folder, "tollgate.key"), "key");
    const [config, rules] = await Promise.all([
      promtool(["check", "config", join(folder, "prometheus.yml")]),
      promtool(["check", "rules", "--lint-fatal", RULES_FILE]),
    ]);
    for (const it of [config, rules])
      expect(it).toMatchObject({
        code: 0,
        stdout: expect.stringContaining(`${RULES.length} rules`),
      });
  });

  test("a scrape passes promtool's lint, and a key's name stays text", async () => {
    expect(await promtool(["check", "metrics"], ill.text)).toMatchObject({ code: 0, stderr: "" });
    expect(ill.samples.flatMap(({ labels }) => labels.name ?? [])).toEqual([KEY_NAME]);
    expect(Object.keys(ill.values)).toHaveLength(ill.samples.length);
  });

  test("each metric and label of the rules is in a real scrape, and each gauge in the manual", () => {
    for (const { alert, expr, annotations } of RULES.filter((it) => !it.expr.startsWith("up{"))) {
      const names = expr.match(/tollgate_\w+/g);
      const samples = ill.samples.filter(({ name }) => names.includes(name));
      expect(new Set(samples.map(({ name }) => name)), alert).toEqual(new Set(names));
      const used = `${expr} ${annotations.summary}`.match(
        /\w+(?=(=~?|!=)")|(?<=\$labels\.|(without|ignoring) \()\w+/g,
      );
      expect(
        samples.flatMap(({ labels }) => Object.keys(labels)),
        alert,
      ).toEqual(expect.arrayContaining(used ?? []));
    }
    const manual = readFileSync(join(ROOT, "docs", "alerts.md"), "utf8");
    expect(new Set(manual.match(/(?<=^\| `)tollgate_\w+/gm))).toEqual(
      new Set(ill.samples.map(({ name }) => name)),
    );
  });

  test("each rule fires when it should, and not otherwise", async () => {
    const all = RULES.map(({ alert }) => alert.replace("Tollgate", ""));
    const ofIll = all.filter((it) => it !== "Down" && it !== "ActivityOff");
    const up = 'up{job="tollgate"}';
    const [silent, behind] = ["silent", "behind"].map(
      (it) => `tollgate_gateway_${it}{gateway="g"}`,
    );
    const tests = [
      ruleCase("well", { ...well.values, [up]: 1 }, []),
      ruleCase("ill", ill.values, ofIll),
      ruleCase("no activity or index", off.values, ["ActivityOff", "ScrapeGap"]),
      ruleCase("down", { [up]: 0 }, ["Down"]),
      ruleCase("a blip", { [up]: 0, [silent]: 1 }, [], 2),
      ruleCase("behind when last heard", { [silent]: 1, [behind]: 1 }, ["GatewaySilent"]),
      ruleCase("throttling is no outage", checks({ allow: 5, unavailable: 0, throttled: 900 }), []),
      ruleCase("nor hides one", checks({ unavailable: 10, throttled: 900 }), ["ChecksUnavailable"]),
      ruleCase("a few among many", checks({ allow: 1000, unavailable: 10 }), []),
      ruleCase("a few alone", checks({ allow: 0, unavailable: 9 }), []),
      ruleCase("a key that has ended", { 'tollgate_key_end_timestamp_seconds{key="k"}': 0 }, []),
      ruleCase(
        "a large fleet",
        { 'tollgate_scrape_gap{part="credentials",cause="capped"}': 1 },
        [],
      ),
    ];
    const file = join(tempFolder(), "cases.yml");
    writeFileSync(file, JSON.stringify({ rule_files: [RULES_FILE], tests }));
    const { code, stdout, stderr } = await promtool(["test", "rules", file]);
    expect(code, stdout + stderr).toBe(0);
  });
});
