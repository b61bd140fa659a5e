// What the console's common parts promise on every page, shown on tenants, issuers and authorities.
import { afterEach, beforeAll, expect, test } from "vitest";
import { listOf, listText } from "../../infra/console/ui/parts/forms/lists.ts";
import { ADMIN_KEY } from "../support/app.ts";
import { openConsole, startBrowser } from "../support/browser.ts";
import { httpClient } from "../support/client.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { startIssuer } from "../support/issuer.ts";
import { describeWith } from "../support/needs.ts";
import { nodeHost } from "../support/tollgate.ts";

let host, browser, site, api, ann, bob;

async function open(tab, place) {
  await tab.page.goto(`${host.url}/console/#/${place}`);
  await tab.page.reload();
}

const read = (path) => api.must("GET", `/v1/tenants/${path}`);
const field = (tab, label) => tab.dialog.getByLabel(label, { exact: true });
const focusIs = (locator) => locator.and(locator.page().locator(":focus")).waitFor();

async function pressEscape(tab) {
  for (let n = 0; n < 4; n++) await tab.page.keyboard.press("Escape");
}

/** Waits until this field is refused and focused, and gives what a screen reader says of it first. */
async function faultOf(tab, label) {
  await focusIs(field(tab, label).and(tab.page.locator("[aria-invalid=true]")));
  const [id] = (await field(tab, label).getAttribute("aria-describedby")).split(" ");
  return tab.page.locator(`[id="${id}"]`).innerText();
}

/** Presses a button, and gives its request, which is held until the test settles it. */
async function held(tab, button, url) {
  const { promise, resolve } = Promise.withResolvers();
  await tab.page.route(url, (route) => resolve(route), { times: 1 });
  await tab.press(button, tab.dialog);
  return promise;
}

test("a list's text reads back as the same items", () => {
  expect(listOf(' a ,night shift\n\n"CN=x,O=y", a,')).toEqual(["a", "night shift", "CN=x,O=y"]);
  const items = ["a,b", " c", "d ", '"e"', 'f"g', '",', "h i"];
  for (const between of ["\n", ", "]) expect(listOf(listText(items, between))).toEqual(items);
});

describeWith(["chromium-headless-shell", "openssl"], "the console's forms and lists", () => {
  beforeAll(async () => {
    [site, browser] = await Promise.all([startIssuer(), startBrowser()]);
    await site.publishKey("one");
    host = await nodeHost(ADMIN_KEY, [], { NODE_EXTRA_CA_CERTS: site.certFile });
    api = httpClient(host.url, ADMIN_KEY);
    [ann, bob] = await Promise.all([0, 1].map(() => openConsole(browser, host.url)));
    for (const tab of [ann, bob]) {
      await tab.signIn(ADMIN_KEY);
      await tab.shows("Overview");
    }
  });
  afterEach(() => expect([...ann.faults, ...bob.faults]).toEqual([]));

  test("two operators edit a deny list, and neither change is lost", async () => {
    await api.tenant("both", { deny: ["10.0.0.1", "10.0.0.2", "10.0.0.3"], minSeclevel: 1 });
    await Promise.all([ann, bob].map((tab) => open(tab, "default/tenants")));
    await bob.press("Edit", bob.row("both"));
    const theirs = { "Lease, in seconds": "60", "Minimum security level": "2" };
    await ann.act(
      "Edit",
      { "Deny list": "10.0.0.2\n10.0.0.3\n10.6.6.6", ...theirs },
      ann.row("both"),
    );
    await bob.fill({ "Deny list": "10.0.0.1\n10.0.0.2\n10.7.7.7", "Minimum security level": "3" });
    await bob.press("Save");
    await focusIs(bob.dialog.getByRole("alert"));
    expect(await bob.dialog.innerText()).toMatch(
      /made this 2\. Saving puts yours.*Nothing was saved.*added\s+10.6.6.6\s+removed\s+10.0.0.1.*from nothing to 60/s,
    );
    expect(await bob.violations()).toEqual([]);
    expect((await read("both")).deny).toEqual(["10.0.0.2", "10.0.0.3", "10.6.6.6"]);

    // A third change comes before the second try.
    const { name, ...settings } = await read("both");
    await api.tenant(name, { ...settings, curveAllowAny: true });
    await bob.press("Save");
    await bob.shows("from no to yes");
    await bob.press("Save");
    await bob.shows("Tenant saved.");
    expect(await read("both")).toMatchObject({
      ...{ deny: ["10.0.0.2", "10.6.6.6", "10.7.7.7"], leaseSeconds: 60 },
      ...{ minSeclevel: 3, curveAllowAny: true },
    });
  });

  test("two operators edit an issuer's audiences, and an edit does not bring back a removed one", async () => {
    await api.trust({ ...site.settings, audiences: ["old", "CN=a,O=b"] });
    await Promise.all([ann, bob].map((tab) => open(tab, "default/issuers")));
    await bob.press("Edit");
    await ann.act("Edit", { Audiences: '"CN=a,O=b"\nanns' });
    await field(bob, "Audiences").press("Control+End");
    await bob.page.keyboard.type("\nx , y z");
    await bob.shows(/^Adds xy z$/);
    await bob.press("Save");
    await bob.shows("Nothing was saved");
    await bob.press("Save");
    await bob.shows("Issuer saved.");
    expect((await read("default/issuers/idp")).audiences).toEqual(["CN=a,O=b", "anns", "x", "y z"]);

    await bob.row("y z").waitFor();
    await bob.press("Edit");
    await api.must("DELETE", "/v1/tenants/default/issuers/idp");
    await bob.press("Save");
    await bob.shows("someone else removed this");
    expect((await read("default/issuers")).items).toEqual([]);
  });

  test("closing an authority keeps another operator's groups", async () => {
    const ca = await factory();
    await trustAuthority(api, ca, { name: "line", groups: ["a"] });
    await open(ann, "default/authorities/line");
    await ann.press("Close");
    await trustAuthority(api, ca, { name: "line", groups: ["b"] });
    await ann.press("Close", ann.dialog);
    await ann.shows(/Groups: added b\s*removed a/);
    await ann.press("Close", ann.dialog);
    await focusIs(ann.page.getByRole("button", { name: "Open", exact: true }));
    expect(await read("default/authorities/line")).toMatchObject({ groups: ["b"], closed: true });
  });

  test("an issuer whose keys cannot be fetched is saved, and says so until it is mended", async () => {
    await api.tenant("keyless");
    await open(ann, "keyless/issuers");
    await ann.press("Add issuer");
    await ann.fill({ Name: " idp ", Issuer: "plain", Audiences: "a" });
    await ann.dialog.getByText("Claims and keys").click();
    await ann.fill({ "URL of the keys": "ftp://x" });
    await ann.dialog.getByText("Claims and keys").click();
    await ann.press("Add");
    expect(await faultOf(ann, "URL of the keys")).toMatch(/^Use an https URL/);
    await ann.fill({ "URL of the keys": `${site.origin}/nothing` });
    await ann.press("Add");
    await ann.shows("Its keys cannot be fetched");
    expect(await ann.page.locator("body").innerText()).not.toContain("Issuer added.");
    await ann.press("Edit");
    await ann.dialog.getByText("Claims and keys").click();
    await ann.fill({ "URL of the keys": `${site.origin}/keys ` });
    await ann.press("Save");
    await ann.shows("Issuer saved.");
    expect(await ann.text()).not.toContain("cannot be fetched");
    expect((await read("keyless/issuers/idp")).jwksUri).toBe(`${site.origin}/keys`);
  });

  test("a refusal stands beside its field, in the operator's words", async () => {
    await open(ann, "default/tenants");
    await ann.press("Add tenant");
    for (const [label, wrong, right, said] of [
      ["Name", "  ", "", "Fill this in."],
      ["Name", "a b", "", /^Use up to 128 letters/],
      ["Name", "both", "fresh", /^That name is taken/],
      ["Lease, in seconds", "9999999", "", "Use at most 2,592,000 seconds (30 days)."],
      ["Deny list", "10.0.0.1\n\n10.0.0.2, 10.0.0.300", "", /^Line 3, “10.0.0.300”: use an IP/],
    ]) {
      await ann.fill({ [label]: wrong }, ann.dialog);
      await ann.press("Add");
      await ann.shows(said);
      expect(await faultOf(ann, label)).toMatch(said);
      await ann.fill({ [label]: right }, ann.dialog);
    }
    expect(await ann.violations()).toEqual([]);
  });

  test("a slow save cannot be cancelled, and its failure is shown wherever the operator is", async () => {
    await api.tenant("slow");
    await open(ann, "default/keys");
    await ann.follow("Tenants");
    await ann.press("Edit", ann.row("slow"));
    await ann.fill({ "Deny list": "10.0.0.9" });
    let request = await held(ann, "Save", "**/tenants/slow");
    await ann.shows("can no longer be cancelled");
    await ann.dialog.getByRole("button", { name: "Cancel" }).click({ force: true });
    await pressEscape(ann);
    await request.fulfill({ status: 502, body: "Bad gateway" });
    await ann.dialog.getByText(/HTTP 502.*may have been made/).waitFor();
    expect(await field(ann, "Deny list").inputValue()).toBe("10.0.0.9");

    // This one is made, and its answer is lost.
    request = await held(ann, "Save", "**/tenants/slow");
    await request.fetch();
    await request.abort();
    await ann.dialog.getByText(/did not answer.*may have been made/).waitFor();
    await ann.press("Cancel");
    await ann.row("slow").getByText("10.0.0.9").waitFor();

    await ann.press("Edit", ann.row("slow"));
    request = await held(ann, "Save", "**/tenants/slow");
    await ann.page.goBack();
    await ann.dialog.waitFor({ state: "detached" });
    await request.abort();
    await ann.shows(/“Save” did not succeed.*may have been made/);
    await ann.press("Dismiss");
  });

  test("a new secret outlasts Escape and a phone's Back, and gives the focus back", async () => {
    await open(ann, "default/keys");
    await ann.act("Add key", { Name: "hall" });
    await ann.shows("Copy it now");
    await pressEscape(ann);
    await ann.dialog.evaluate((it) => it.close());
    const key = await ann.takeSecret();
    expect((await api.withKey(key).call("GET", "/v1/whoami")).status).toBe(200);
    await focusIs(ann.page.getByRole("button", { name: "Add key" }));
  });

  test("the keyboard alone pages, removes and switches tenant, and never loses its place", async () => {
    await api.tenant("paged");
    const pinned = { audiences: ["a"], jwks: { keys: site.keys } };
    for (let n = 10; n < 37; n++) await api.trust({ ...pinned, issuer: `i${n}` }, "paged", `i${n}`);
    const { page } = ann;
    const keys = async (...all) => {
      for (const key of all) await page.keyboard.press(key);
    };
    const button = (name, row) => ann.row(row).getByRole("button", { name, exact: true });
    await open(ann, "paged/issuers");
    await page.getByRole("link", { name: "Next" }).press("Enter");
    await ann.row("i36").waitFor();
    await keys("Tab");
    await focusIs(button("Edit", "i35"));
    await keys("Enter", "Escape");
    await focusIs(button("Edit", "i35"));
    for (const next of ["i36", "i10"]) {
      await keys("Tab", "Tab", "Enter");
      await focusIs(ann.dialog.getByRole("button", { name: "Cancel" }));
      await keys("Tab", "Enter");
      await ann.row(next === "i36" ? "i35" : "i36").waitFor({ state: "detached" });
      await ann.row(next).waitFor();
      if (next === "i36") await focusIs(button("Edit", next));
    }
    expect(page.url()).not.toContain("after");
    await page.locator("main :focus").waitFor();

    await page.getByRole("button", { name: "Tenant: paged" }).press("Enter");
    await ann.dialog.getByRole("link", { name: "paged" }).waitFor();
    await page.keyboard.type("FAUL");
    await keys("Enter");
    await focusIs(page.getByRole("heading", { level: 1 }));
    expect(page.url()).toMatch(/#\/default\/issuers$/);
  });

  test("Next lands at the top, and the picker reaches the last of many tenants", async () => {
    const names = Array.from({ length: 2500 }, (_, n) => `site-${1000 + n}`);
    await bob.page.route("**/v1/tenants?*", (route) => {
      const query = new URL(route.request().url()).searchParams;
      const rest = names.filter((it) => it > (query.get("after") ?? ""));
      const items = rest
        .slice(0, +query.get("limit"))
        .map((name) => ({ name, allow: [], deny: [] }));
      const next = items.length < rest.length ? items.at(-1).name : undefined;
      return route.fulfill({ json: { items, next } });
    });
    await open(bob, "default/tenants");
    await bob.follow("Next");
    await bob.row("site-1025").waitFor();
    expect(await bob.page.evaluate("scrollY")).toBe(0);
    await bob.press("Tenant: default");
    await bob.shows("2,500 tenants, of which 30 are shown");
    await bob.fill({ "Part of its name": "3499" });
    await bob.follow("site-3499");
    await bob.page.getByRole("button", { name: "Tenant: site-3499" }).waitFor();
    await bob.page.unrouteAll({ behavior: "wait" });
  });

  test("a list refreshes, but not behind a dialog, in a hidden tab or for nobody", async () => {
    const { page } = bob;
    await page.clock.install();
    // Counted in the page, as each is asked for, so that none can be on its way unseen.
    await page.addInitScript(
      "{ const real = fetch; window.asked = 0; window.fetch = (...all) => (asked++, real(...all)); }",
    );
    async function askedIn(time) {
      const before = await page.evaluate("asked");
      await page.clock.fastForward(time);
      return (await page.evaluate("asked")) - before;
    }
    const hide = (value) =>
      page.evaluate(
        `Object.defineProperty(document, "hidden", { value: ${value}, configurable: true }); 0`,
      );
    await open(bob, "default/tenants");
    await bob.row("default").waitFor();
    await api.tenant("arrived");
    await page.clock.fastForward("00:31");
    await bob.press("Edit", bob.row("arrived"));
    await bob.dialog.waitFor();
    expect(await askedIn("01:00")).toBe(0);
    await hide(true);
    await bob.press("Cancel");
    expect(await askedIn("01:00")).toBe(0);
    expect(await askedIn("05:00")).toBe(0);
    await hide(false);
    await api.tenant("awaited");
    expect(await askedIn("01:00")).toBe(0);
    await bob.shows("not refreshed while you are away");
    await page.mouse.move(5, 5);
    await page.clock.fastForward("00:01");
    await bob.row("awaited").waitFor();
  });
});
