import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { ADMIN_KEY } from "../support/app.ts";
import { openConsole, startBrowser } from "../support/browser.ts";
import { httpClient, login } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { lambdaHost, lambdaZip } from "../support/lambda.ts";
import { describeWith } from "../support/needs.ts";
import { nodeHost } from "../support/tollgate.ts";
import { workerdHost } from "../support/workerd.ts";

async function onLambda(key) {
  const table = await (await startDynamo()).newTable();
  return lambdaHost({ ...table.env, TOLLGATE_ADMIN_KEY: key });
}

async function expectFiles(url) {
  const page = await fetch(url, { headers: { accept: "text/html" } });
  expect(page.url).toBe(`${url}/console/`);
  expect((await fetch(`${url}/console`)).url).toBe(page.url);
  expect((await fetch(url)).status).toBe(401);
  expect((await fetch(page.url, { method: "POST" })).status).toBe(401);
  expect((await fetch(`${page.url}constructor`)).status).toBe(404);
  const policy = page.headers.get("content-security-policy");
  expect(policy).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
  expect(policy).not.toMatch(/unsafe|\*|http/);

  const html = await page.text();
  const plain = await fetch(page.url, { headers: { "accept-encoding": "identity" } });
  expect([plain.headers.get("content-encoding"), await plain.text()]).toEqual([null, html]);
  let bytes = gzipSync(html).length;
  for (const [, name] of html.matchAll(/(?:src|href)="(.+?)"/g)) {
    const file = await fetch(page.url + name);
    expect([file.status, file.headers.get("content-encoding")]).toEqual([200, "gzip"]);
    bytes += gzipSync(await file.text()).length;
  }
  expect(bytes).toBeLessThan(100_000);
}

for (const [name, start, needs] of [
  ["Node", nodeHost, []],
  ["workerd", workerdHost, []],
  ["Lambda", onLambda, JAVA],
]) {
  describeWith(["chromium-headless-shell", "openssl", ...needs], `the console on ${name}`, () => {
    test("is served with no key, signs in, adds a device, explains its refusal and loads a CRL", async () => {
      const [host, browser] = await Promise.all([start(ADMIN_KEY), startBrowser()]);
      await expectFiles(host.url);
      const tab = await openConsole(browser, host.url);
      await tab.signIn(ADMIN_KEY);
      await tab.follow("Devices");
      await tab.act("Add device", { Name: "pump" });
      const password = await tab.takeSecret();
      const api = httpClient(host.url, ADMIN_KEY);
      expect(await api.outcome(login({ username: "pump", password }))).toBe("allow");
      await api.outcome(login({ username: "pump", password: "stale" }));
      await tab.page.reload();
      await tab.shows("not its current one");

      const ca = await factory();
      await trustAuthority(api, ca);
      await tab.page.goto(`${host.url}/console/#/default/authorities/factory`);
      await tab.page.getByLabel("CRL", { exact: true }).setInputFiles((await ca.crl([7])).file);
      await tab.press("Load CRL");
      await tab.shows("Newly barred: 1,");
      expect(tab.faults).toEqual([]);
      for (const secret of [ADMIN_KEY, password])
        expect(host.output() + tab.requests.join() + tab.page.url()).not.toContain(secret);
    });
  });
}

test("a cold start on Lambda loads none of the console's files", () => {
  const zip = lambdaZip();
  const source = (name) => Buffer.from(zip[name]).toString();
  const loaded = new Set(["lambda.mjs"]);
  for (const name of loaded)
    for (const [, it] of source(name).matchAll(/(?:from|import)"\.\/(.+?)"/g)) loaded.add(it);
  const holders = Object.keys(zip).filter((name) => source(name).includes("Try this topic"));
  expect(holders.map((name) => loaded.has(name))).toEqual([false]);
});
