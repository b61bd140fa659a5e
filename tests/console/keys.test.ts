import { afterEach, beforeAll, expect, test } from "vitest";
import { ADMIN_KEY, DAY } from "../support/app.ts";
import { openConsole, startBrowser } from "../support/browser.ts";
import { httpClient, login } from "../support/client.ts";
import { describeWith } from "../support/needs.ts";
import { nodeHost } from "../support/tollgate.ts";

let host, browser, api, tab;
const addKey = (fields) => api.must("POST", "/v1/keys", fields);
const whoami = async (key) => (await api.withKey(key).call("GET", "/v1/whoami")).body;
const submit = () => tab.dialog.locator("[type=submit]").click();

async function open(place, key = ADMIN_KEY) {
  tab = await openConsole(browser, host.url, { at: `/console/#/${place}` });
  await tab.signIn(key);
}

describeWith(["chromium-headless-shell"], "keys in the console", () => {
  beforeAll(async () => {
    [host, browser] = await Promise.all([nodeHost(ADMIN_KEY), startBrowser()]);
    api = httpClient(host.url, ADMIN_KEY);
  });
  afterEach(() => expect(tab.faults).toEqual([]));

  test("refuses a key that could not work, and rotates one with its end", async () => {
    await open("default/keys");
    await tab.press("Add key");
    const auditor = { Name: "auditor", Role: { choose: "read" }, Tenants: "default" };
    const good = { ...auditor, "Valid until": "2099-01-01T05:30" };
    for (const [wrong, fault] of [
      [{ Tenants: "default, amce" }, "There is no tenant “amce”"],
      [{ Role: { choose: "backup" } }, "a backup key needs *"],
      [{ "Valid until": "2001-01-01T00:00" }, "That time has passed"],
    ]) {
      await tab.fill({ ...good, ...wrong }, tab.dialog);
      await submit();
      await tab.dialog.locator(".field").getByText(fault).waitFor();
    }
    expect((await api.must("GET", "/v1/keys")).items).toEqual([]);
    await tab.fill(good, tab.dialog);
    await submit();
    const made = { role: "read", notAfter: "2099-01-01T00:00:00.000Z" };
    expect(await whoami(await tab.takeSecret())).toMatchObject(made);
    await tab.act("Rotate", {}, tab.row("auditor"));
    expect(await whoami(await tab.takeSecret())).toMatchObject(made);
    await tab.shows("A new key has replaced it");
  });

  test("warns of a gateway whose key ends soon, and does not show an idle one as well", async () => {
    const notAfter = new Date(Date.now() + 3 * DAY).toISOString();
    const { key } = await addKey({
      role: "verify",
      gateway: "dock",
      tenants: ["default"],
      notAfter,
    });
    await fetch(`${host.url}/v1/verify`, {
      method: "POST",
      headers: { authorization: `Bearer ${key}`, "x-tollgate-gateway": "dock" },
      body: JSON.stringify(login(await api.add({ username: "pump" }))),
    });
    await open("default/gateways");
    await tab.row("dock").getByText("Ends soon").waitFor();
    await tab.follow("Overview");
    await tab.row("dock").getByText("Idle or down").waitFor();
    expect(await tab.row("dock").innerText()).toMatch(/heard only at logins.*Ends soon/s);
  });

  test("says what a tenant takes with it, and locks nobody out unasked", async () => {
    await api.tenant("acme");
    const { key } = await addKey({ role: "admin", name: "boss", tenants: ["acme"] });
    await api.must("PUT", "/v1/certificate-issuers", { issuer: "CN=Acme", tenants: ["acme"] });
    const device = await api.add({ username: "valve" }, "acme");
    await open("acme/tenants", key);
    await tab.press("Delete", tab.row("acme"));
    await tab.shows("It still has credentials");
    expect(await tab.dialog.innerText()).toMatch(/boss \(admin\).*CN=Acme.*This locks you out/s);

    await api.remove(device);
    await addKey({ role: "verify", gateway: "late", tenants: ["acme"] });
    await submit();
    await tab.dialog.getByText("late", { exact: true }).waitFor();
    await submit();
    await tab.shows("Type “acme”.");
    expect(await tab.violations()).toEqual([]);
    expect((await api.call("GET", "/v1/tenants/acme")).status).toBe(200);
    await tab.fill({ "To go on, type the tenant's name": "acme" }, tab.dialog);
    await submit();
    await tab.shows("your key ended with it");
    expect((await api.call("GET", "/v1/tenants/acme")).status).toBe(404);
  });
});
