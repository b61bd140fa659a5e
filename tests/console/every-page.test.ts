// Walks whatever the console's menu offers, so that a new page is held to the same promises.
import { beforeAll, expect, test } from "vitest";
import { ADMIN_KEY, DAY } from "../support/app.ts";
import { openConsole, startBrowser } from "../support/browser.ts";
import { httpClient, login } from "../support/client.ts";
import { deviceKey } from "../support/device-keys.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { describeWith } from "../support/needs.ts";
import { signer } from "../support/tokens.ts";
import { nodeHost } from "../support/tollgate.ts";

const PHONE = 360;
const long = (start, length) => start.padEnd(length, "w");
const [tenant, group, authority] = [long("tenant", 128), long("group", 64), long("ca", 128)];

let host, api, tab, details;

/** Signs in, and yields each page's name once all that it asks for has come. */
async function* pagesOf(key) {
  const { page } = tab;
  await tab.signIn(key);
  const menu = page.getByRole("navigation", { name: "Pages" }).getByRole("link");
  await menu.first().waitFor();
  const names = await menu.evaluateAll((all) => all.map((it) => it.hash.split("/")[2]));
  for (const place of [...names, ...details]) {
    await page.evaluate("document.querySelector('main').dataset.left = 'yes'");
    const isThere = page.url().endsWith(`#/${tenant}/${place}`);
    await page.goto(`${host.url}/console/#/${tenant}/${place}`);
    await page.locator(`main${isThere ? "" : ":not([data-left])"} h1`).waitFor();
    await page.locator("[aria-busy=true]").first().waitFor({ state: "detached" });
    yield place.slice(0, 20);
  }
  await tab.press("Sign out");
}

describeWith(["chromium-headless-shell", "openssl"], "every page of the console", () => {
  beforeAll(async () => {
    const [browser, ca, idp] = await Promise.all([
      startBrowser(),
      factory(long("CA", 64)),
      signer({ issuer: long("issuer", 200) }),
    ]);
    host = await nodeHost(ADMIN_KEY);
    api = httpClient(host.url, ADMIN_KEY);
    await api.tenant(tenant, { deny: ["2001:db8:aaaa:bbbb:cccc:dddd:eeee:ffff"] });
    const rules = [{ pattern: long("topic/", 200), level: "read" }];
    await api.must("PUT", `/v1/tenants/${tenant}/groups/${group}`, { rules });
    await api.trust({ ...idp.pinned, audiences: [long("aud", 200)] }, tenant, long("idp", 128));
    await trustAuthority(api, ca, { tenant, name: authority, groups: [group] });
    const gateway = { name: long("key", 200), gateway: long("gateway", 128), preload: [group] };
    await api.must("POST", "/v1/keys", { role: "verify", tenants: [tenant], ...gateway });
    const notAfter = new Date(Date.now() + DAY).toISOString();
    const fields = { groups: [group], clientId: long("client", 200), notAfter };
    const pump = await api.add({ username: long("pump", 200), ...fields }, tenant);
    await api.verify(login({ ...pump, password: "stale" }));
    const gauge = await api.add(deviceKey().credential(long("gauge", 200)), tenant);
    const { body } = await api.verify((await ca.issue(long("sensor", 64))).check);
    const devices = [pump.id, gauge.id, body.credentialId].map((id) => `devices/${id}`);
    details = [`authorities/${authority}`, ...devices];
    tab = await openConsole(browser, host.url, { viewport: { width: PHONE, height: 720 } });
  });

  test("fits a phone with the longest names, and so does each dialog, which gives the focus back", async () => {
    const { page } = tab;
    const opened = [];
    for await (const name of pagesOf(ADMIN_KEY)) {
      expect.soft(await page.evaluate("document.body.scrollWidth"), name).toBe(PHONE);
      const buttons = page.locator("button[aria-haspopup=dialog]");
      for (const [at, label] of (await buttons.allInnerTexts()).entries()) {
        const title = label.slice(0, 20);
        if (opened.includes(`${name}: ${title}`) || (at === 0 && opened.length > 0)) continue;
        opened.push(`${name}: ${title}`);
        await buttons.nth(at).press("Enter");
        const beyond = await tab.dialog.evaluate((it) => it.scrollWidth - it.clientWidth);
        expect.soft(beyond, opened.at(-1)).toBe(0);
        await page.keyboard.press("Escape");
        await page.locator("dialog").waitFor({ state: "detached" });
        await buttons.nth(at).and(page.locator(":focus")).waitFor();
      }
    }
    expect(opened).toEqual(expect.arrayContaining(["tenants: Edit", "keys: Remove"]));
    expect(tab.faults).toEqual([]);
  }, 120_000);

  test.each([
    ["read", undefined],
    ["backup", undefined],
    ["read", [tenant]],
  ])(
    "shows a %s key no control that changes anything (%#)",
    async (role, tenants) => {
      const { page } = tab;
      const [seen, wrong] = [[], []];
      function note(response) {
        const [method, url] = [response.request().method(), response.url()];
        const isWrite = method !== "GET" && !url.endsWith("/topic-trials");
        if (isWrite || [401, 403].includes(response.status())) wrong.push(`${method} ${url}`);
      }
      page.on("response", note);
      const controls = ["[aria-haspopup=dialog]", ".danger", ".risky", "[type=file]", "td input"];
      for await (const name of pagesOf(await api.newKey(role, tenants))) {
        seen.push(name);
        const found = page.locator("main").locator(controls.join());
        expect.soft(await found.allInnerTexts(), name).toEqual([]);
        expect.soft(await tab.text(), name).not.toMatch(/Try again|Nothing here/);
      }
      page.off("response", note);
      expect(seen).toEqual(expect.arrayContaining(["overview", "devices", "groups", "tenants"]));
      expect(seen.includes("keys")).toBe(!tenants);
      expect([...wrong, ...tab.faults]).toEqual([]);
    },
    60_000,
  );
});
