import { afterEach, beforeAll, expect, test } from "vitest";
import { ADMIN_KEY } from "../support/app.ts";
import { openConsole, startBrowser } from "../support/browser.ts";
import { httpClient } from "../support/client.ts";
import { describeWith } from "../support/needs.ts";
import { nodeHost } from "../support/tollgate.ts";

let host, api, ann, bob;

const pathOf = (tenant) => `/v1/tenants/${tenant}/groups/site`;
const rulesOf = async (tenant) =>
  (await api.must("GET", pathOf(tenant))).rules.map((it) => `${it.level} ${it.pattern}`);
const card = (tab) => tab.page.getByRole("region", { name: "Group site" });
const rule = (tab, pattern) => card(tab).getByRole("listitem").filter({ hasText: pattern });
const submit = (tab) => tab.dialog.locator("[type=submit]").click();
const closed = (tab) => tab.dialog.locator("form").waitFor({ state: "detached" });

/** A tenant whose group has two rules, on the pages of these operators. */
async function tenantOn(tenant, ...tabs) {
  await api.tenant(tenant);
  const rules = ["doors/#", "lamps/#"].map((it) => ({
    pattern: `${tenant}/${it}`,
    level: "write",
  }));
  await api.must("PUT", pathOf(tenant), { rules });
  for (const tab of tabs) {
    await tab.page.goto(`${host.url}/console/#/${tenant}/groups`);
    await tab.shows(`${tenant}/doors/#`);
  }
}

describeWith(["chromium-headless-shell"], "the console's groups", () => {
  beforeAll(async () => {
    const starting = startBrowser();
    host = await nodeHost(ADMIN_KEY);
    api = httpClient(host.url, ADMIN_KEY);
    async function operator() {
      const tab = await openConsole(await starting, host.url);
      await tab.signIn(ADMIN_KEY);
      await tab.shows("Overview");
      return tab;
    }
    [ann, bob] = await Promise.all([operator(), operator()]);
  });
  afterEach(() => expect([...ann.faults, ...bob.faults]).toEqual([]));

  test("the second to edit a level sees the first's, and keeps what was typed", async () => {
    await tenantOn("a", ann, bob);
    await bob.press("Edit", rule(bob, "doors"));
    await bob.fill({ Pattern: "a/doors/+", Level: { choose: "read" } }, bob.dialog);
    await ann.act("Edit", { Level: { choose: "none" } }, rule(ann, "doors"));
    await submit(bob);
    await bob.shows("Someone else made this none");
    expect(await bob.dialog.innerText()).toMatch(/added\s+none a\/doors\/#\s+removed\s+write a/);
    expect(await rulesOf("a")).toEqual(["none a/doors/#", "write a/lamps/#"]);
    await submit(bob);
    await closed(bob);
    expect(await rulesOf("a")).toEqual(["read a/doors/+", "write a/lamps/#"]);
  });

  test("the tenant's form sets default groups, and a card tells of that and of its members", async () => {
    await api.tenant("defaults", { keepHashes: "mosquitto" });
    await ann.page.goto(`${host.url}/console/#/default/tenants`);
    await ann.act("Edit", { "Default groups": "site" }, ann.row("defaults"));
    const saved = () => api.must("GET", "/v1/tenants/defaults");
    expect(await saved()).toMatchObject({ defaultGroups: ["site"], keepHashes: "mosquitto" });
    await api.add({ username: "pump" }, "defaults");
    await tenantOn("defaults", ann);
    await card(ann).getByText("Default: new devices join it. 1 member: pump").waitFor();

    await ann.page.goto(`${host.url}/console/#/default/tenants`);
    await ann.press("Edit", ann.row("defaults"));
    await ann.dialog.getByLabel("Keep hashes").uncheck();
    await ann.fill({ "Default groups": "" }, ann.dialog);
    await submit(ann);
    await closed(ann);
    expect(await saved()).toEqual({ name: "defaults", allow: [], deny: [] });
  });

  test("a level that was not touched is the other operator's, and no rule is replaced unseen", async () => {
    await tenantOn("b", bob);
    await bob.press("Edit", rule(bob, "doors"));
    await bob.fill({ Pattern: "b/gates/#" }, bob.dialog);
    await api.must("PATCH", pathOf("b"), { pattern: "b/doors/#", level: "none" });
    await submit(bob);
    await bob.shows("someone else changed this first");
    await submit(bob);
    await closed(bob);
    await rule(bob, "gates").waitFor();

    await bob.press("Add rule", card(bob));
    await bob.fill({ Pattern: "b/safe" }, bob.dialog);
    await api.must("PATCH", pathOf("b"), { pattern: "b/safe", level: "none" });
    await submit(bob);
    await bob.shows("someone else changed this first");
    await submit(bob);
    await bob.shows("has this pattern already, as “none”");
    await bob.press("Cancel");
    expect(await rulesOf("b")).toEqual(["none b/gates/#", "write b/lamps/#", "none b/safe"]);
  });

  test("two who each remove one of two rules lose the group only if the second says so", async () => {
    await tenantOn("c", ann, bob);
    const device = await api.add({ username: "pump", groups: ["site"] }, "c");
    await bob.press("Remove", rule(bob, "lamps"));
    await bob.shows("other rules will decide");
    await ann.act("Remove", {}, rule(ann, "doors"));
    await submit(bob);
    await bob.shows("This is the last rule, so the group goes too");
    await submit(bob);
    await bob.shows("Tick this");
    expect((await api.must("GET", api.pathOf(device))).groups).toEqual(["site"]);
    await bob.page.getByLabel("Delete the group too").check();
    await submit(bob);
    await bob.shows("Group deleted.");
    expect((await api.call("GET", pathOf("c"))).status).toBe(404);
  });

  test("an operator's own save is not put down to another, however slowly it is read again", async () => {
    await tenantOn("e", ann);
    await ann.page.route("**/groups?*", () => {});
    await ann.act("Edit", { Level: { choose: "none" } }, rule(ann, "doors"));
    await ann.press("Edit", rule(ann, "lamps"));
    await submit(ann);
    await ann.shows("your earlier save or someone else");
    await ann.page.unrouteAll();
    await submit(ann);
    await closed(ann);
    expect(await rulesOf("e")).toEqual(["none e/doors/#", "write e/lamps/#"]);
  });

  test("a later page that is empty does not say that there are no groups", async () => {
    await tenantOn("f");
    await ann.page.goto(`${host.url}/console/#/f/groups?after=zz`);
    await ann.shows("There are no more.");
    expect(await ann.text()).not.toContain("No groups");
  });

  test("a trial tells of a stopped device, a certificate and a misspelt name", async () => {
    await tenantOn("d", ann);
    const fields = { type: "certificate", issuer: "CN=Root", serialNumber: "7", clientId: "meter" };
    const device = await api.add({ ...fields, groups: ["site"] }, "d");
    async function trial(values, expected) {
      await ann.fill(values);
      await ann.press("Try");
      await ann.shows(expected);
    }
    await trial({ Topic: "d/doors/1", Device: "meter" }, "Allowed. The rule write d/doors/#");
    await trial({ Device: "metre" }, "No device has that name or id.");
    expect(await ann.text()).not.toContain("Allowed");
    await api.patch(device, { status: "suspended" });
    await trial({ Device: "meter" }, /Denied. The device is suspended.*would grant/);
    await trial({ Device: "", "Groups, if not its own": "stie" }, "There is no group “stie”.");
    await trial({ Device: "new", "Groups, if not its own": "site" }, "it only stands for ~");
  });
});
