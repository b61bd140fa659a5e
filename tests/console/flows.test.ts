import { join } from "node:path";
import { parseEnv } from "node:util";
import { afterEach, beforeAll, expect, test } from "vitest";
import { put, read as readRecord } from "../../shared/store/access.ts";
import { slots } from "../../shared/store/records.ts";
import { ADMIN_KEY, DAY, tempStore, testApp } from "../support/app.ts";
import { openConsole, startBrowser } from "../support/browser.ts";
import { opensslCertificate } from "../support/certificates.ts";
import { httpClient, login } from "../support/client.ts";
import { damage } from "../support/damage.ts";
import { deviceKey } from "../support/device-keys.ts";
import { factory, productionLine, trustAuthority } from "../support/factory.ts";
import { startIssuer } from "../support/issuer.ts";
import { setLimits } from "../support/limits.ts";
import { describeWith } from "../support/needs.ts";
import { nodeHost } from "../support/tollgate.ts";

let host, browser, api, tab, admins;

/** In the one tab that stays signed in, because a new one is slow to start. */
async function open(place) {
  tab = admins;
  await tab.page.goto(`${host.url}/console/#/${place}`);
  await tab.page.reload();
}

const read = (path) => api.must("GET", `/v1/tenants/${path}`);

const choose = (label, buffer) =>
  tab.page.getByLabel(label, { exact: true }).setInputFiles({
    name: "file",
    mimeType: "application/octet-stream",
    buffer: Buffer.from(buffer),
  });

describeWith(["chromium-headless-shell", "openssl"], "the console", () => {
  beforeAll(async () => {
    [host, browser] = await Promise.all([nodeHost(ADMIN_KEY), startBrowser()]);
    api = httpClient(host.url, ADMIN_KEY);
    admins = await openConsole(browser, host.url);
    await admins.signIn(ADMIN_KEY);
    await admins.shows("Overview");
  });
  afterEach(() => expect(tab.faults).toEqual([]));

  test("takes only an admin key, shows only its tenants, and forgets it", async () => {
    for (const name of ["ours", "theirs"]) await api.tenant(name);
    const { id, key } = await api.must("POST", "/v1/keys", { role: "admin", tenants: ["ours"] });
    tab = await openConsole(browser, host.url, { at: "/console/#/theirs/devices" });
    await tab.signIn("wrong");
    await tab.shows("does not know that key");
    await tab.signIn(await api.newKey("verify"));
    await tab.shows("That is a verify key");
    await tab.signIn(key);
    await tab.shows("your key does not cover it");
    await tab.follow("Authorities");
    await tab.shows("No CA is trusted");
    await tab.follow("Tenants");
    await tab.row("ours").waitFor();
    expect(await tab.page.locator("body").innerText()).not.toMatch(/theirs|default|Keys/);
    expect(await tab.page.context().storageState()).toEqual({ cookies: [], origins: [] });

    await tab.press("Sign out");
    expect(await tab.page.evaluate("sessionStorage.length")).toBe(0);
    await tab.signIn(key);
    await tab.row("ours").waitFor();
    await api.must("DELETE", `/v1/keys/${id}`);
    await tab.page.reload();
    await tab.shows("Your key no longer works");
    expect(await tab.page.evaluate("sessionStorage.length")).toBe(0);
  });

  test("names the records that a list lacks, and does not call it empty", async () => {
    await api.tenant("worn");
    await api.add({ username: "pump" }, "worn");
    const store = tempStore(join(host.data, "tollgate.db"));
    await damage(store, slots.user("worn", "pump"));
    await damage(store, slots.groups("worn").at("pumps"));
    await open("worn/devices");
    await tab.shows("cannot be read: password/worn/pump");
    expect(await tab.text()).not.toContain("No devices");
    await open("worn/groups");
    await tab.shows("cannot be read: groups/worn/pumps");
  });

  test("takes a device through its life", async () => {
    await open("default/devices");
    await tab.act("Add device", { Name: "pump", Groups: "a, b" });
    const first = await tab.takeSecret();
    expect(await tab.page.content()).not.toContain(first);
    const [device] = (await read("default/credentials?username=pump")).items;
    const outcome = (password) => api.outcome(login({ username: "pump", password }));

    await tab.act("Rotate");
    const second = await tab.takeSecret();
    expect([await outcome(first), await outcome(second)]).toEqual(["allow", "allow"]);
    await tab.act("Rotate", { "The old password keeps working for": { choose: "0" } });
    const third = await tab.takeSecret();
    expect([await outcome(second), await outcome(third)]).toEqual(["rejected", "allow"]);

    // What changes while the form is open, in fields that it leaves alone, must stay.
    await tab.press("Edit");
    const notBefore = "2020-01-01T00:00:07.000Z";
    await api.patch(device, { addGroups: ["c"], notBefore });
    await tab.fill({ Groups: "b, d", "Valid until": "2099-01-01T05:30" });
    await tab.press("Save");
    await tab.shows("someone else changed this first");
    await tab.press("Save");
    await tab.shows("Device saved.");
    const saved = await api.must("GET", api.pathOf(device));
    expect(saved).toMatchObject({ notBefore, notAfter: "2099-01-01T00:00:00.000Z" });
    expect(saved.groups.sort()).toEqual(["b", "c", "d"]);

    await tab.act("Suspend");
    await tab.shows("Resume it to let it in again.");
    expect(await outcome(third)).toBe("disabled");
    await tab.act("Resume");
    await tab.press("Revoke");
    await tab.page.keyboard.press("Enter"); // The focus starts on Cancel.
    expect(await outcome(third)).toBe("allow");
    await tab.act("Revoke");
    expect(await outcome(third)).toBe("disabled");
    await tab.act("Delete");
    expect((await api.call("GET", api.pathOf(device))).status).toBe(404);
  });

  test("adds a certificate and a CURVE key, and keeps a form that was refused", async () => {
    await api.tenant("kinds");
    await open("kinds/devices");
    const { cert } = await opensslCertificate("/CN=meter");
    await tab.act("Add device", { "Logs in with": { choose: "certificate" }, Certificate: cert });
    await tab.shows("Serial number");
    await tab.follow("Devices");
    await tab.press("Add device");
    await tab.fill({ "Logs in with": { choose: "curve" }, Name: "valve", "Public key": "short" });
    await tab.press("Add");
    await tab.shows("40 Z85 characters");
    await tab.fill({ "Public key": "0".repeat(40) });
    await tab.press("Add");
    await tab.shows("No login is on record");
    expect((await read("kinds/credentials")).items).toMatchObject([
      { type: "certificate" },
      { type: "curve", username: "valve" },
    ]);
  });

  test("takes an authority through its life", async () => {
    await api.tenant("works");
    const [old, next] = await Promise.all([factory("Works CA"), factory("Works CA")]);
    const [first, renewed, late, again] = await Promise.all([
      old.issue("pump"),
      next.issue("pump"),
      next.issue("late"),
      factory("Works CA", { key: next.key, until: Date.now() + 800 * DAY }),
    ]);
    await open("works/authorities");
    await tab.shows("No CA is trusted");
    await tab.press("Add authority");
    await tab.fill({ Name: "line", "CA's certificate": old.pem + old.key, Groups: "a, b" });
    await tab.press("Add");
    await tab.shows("holds a private key, so it was not sent");
    await tab.fill({ "CA's certificate": first.pem });
    await tab.press("Add");
    await tab.shows("it is not a CA's certificate");
    await choose("CA's certificate, from a file", old.pem);
    await expect.poll(() => tab.dialog.locator("textarea").inputValue()).toBe(old.pem);
    await tab.press("Add");
    await tab.shows("Each enrols at its first login");
    expect(await api.outcome(first.check)).toBe("allow");

    await trustAuthority(api, old, { tenant: "works", name: "line", groups: ["c"] });
    await tab.page.reload();
    await tab.act("Add certificate", { "CA's certificate": next.pem });
    await tab.act("Close");
    expect(await read("works/authorities/line")).toMatchObject({ groups: ["c"], closed: true });
    expect([await api.outcome(renewed.check), await api.outcome(late.check)]).toEqual([
      "allow",
      "rejected",
    ]);
    await tab.act("Add device", { Name: "late" });
    await tab.shows("It has logged in with none");
    expect(await api.outcome(late.check)).toBe("allow");
    await tab.follow("line");

    const [{ keyId }] = (await read("works/authorities/line")).certificates;
    await tab.act("Retire", {}, tab.row(keyId.slice(0, 8)));
    await tab.row(keyId.slice(0, 8)).waitFor({ state: "detached" });
    await tab.act("Replace", { "CA's certificate": again.pem });
    await tab.shows("in 2 years");
    expect([await api.outcome(first.check), await api.outcome(renewed.check)]).toEqual([
      "rejected",
      "allow",
    ]);
    await tab.act("Open");
    await tab.act("Edit", { Groups: "d" });
    expect(await read("works/authorities/line")).toMatchObject({ groups: ["d"], closed: false });
    await tab.act("Remove");
    await tab.shows("No CA is trusted");
    expect(await api.outcome(renewed.check)).toBe("rejected");
  });

  test("loads a CRL to its end, and bars certificates by hand", async () => {
    await api.tenant("barred");
    const ca = await factory("Barred CA");
    await trustAuthority(api, ca, { tenant: "barred" });
    const mint = await productionLine(ca);
    const outcomes = (...serials) =>
      Promise.all(serials.map((it) => api.outcome(mint("pump", it).check)));
    for (const serial of [5, 32, 33]) expect(await outcomes(serial)).toEqual(["allow"]);
    // In a large tenant, the first page of an authority's devices can be empty.
    await admins.page.route("**/credentials?authority=factory&limit=25", (route) =>
      route.fulfill({ json: { items: [], next: "0" } }),
    );
    await open("barred/authorities/factory");
    await choose("CRL", ca.pem);
    await tab.press("Load CRL");
    await tab.shows("not one whole CRL");
    await choose(
      "CRL",
      (await ca.crl([1], { from: Date.now() - 3 * DAY, until: Date.now() - DAY })).pem,
    );
    await tab.press("Load CRL");
    await tab.shows("It is out of date");
    await tab.shows("Devices still log in");

    // Another instance on the same store takes the load, and does little in each request.
    setLimits({ bulkItems: 2, crlStepsPerRequest: 1 });
    const slow = testApp({ store: tempStore(join(host.data, "tollgate.db")) });
    const statuses = [];
    await tab.page.route("**/crl?*", async (route) => {
      const request = route.request();
      const [headers, body] = [request.headers(), request.postDataBuffer()];
      const answer = await slow.app.request(request.url(), { method: "POST", headers, body });
      statuses.push(answer.status);
      await route.fulfill({ status: answer.status, json: await answer.json() });
    });
    await choose("CRL", (await ca.crl([1, 2, 3, 4, 5])).der);
    await tab.press("Load CRL");
    await tab.shows("It lists 5. Newly barred: 4, of which 1 had logged in.");
    await tab.row("pump").waitFor();
    await tab.page.unrouteAll({ behavior: "wait" });
    expect(statuses).toEqual([409, 409, 200]);
    await tab.shows("5 listed");
    expect(await tab.text()).not.toContain("out of date");

    await tab.act("Bar a serial", { "Serial number": "0x10" });
    await tab.follow("pump");
    await tab.act("Bar", {}, tab.row(/^32/));
    await tab.row(/^32/).waitFor({ state: "detached" });
    expect(await outcomes(5, 16, 32, 33)).toEqual(["disabled", "disabled", "disabled", "allow"]);
  });

  test("warns of an authority that a restore has not finished", async () => {
    await api.tenant("halfway");
    await trustAuthority(api, await factory("Halfway CA"), { tenant: "halfway" });
    const [store, slot] = [
      tempStore(join(host.data, "tollgate.db")),
      slots.authorities("halfway").at("factory"),
    ];
    const { record } = await readRecord(store, slot);
    await store.commit([put(slot, { ...record, restoring: true })]);
    await open("halfway/overview");
    await tab.shows("A restore has not finished factory");
    await tab.follow("Authorities");
    expect(await tab.row("factory").innerText()).toContain("Restore not finished");
  });

  test("changes the keys of a device that signs tokens", async () => {
    await api.tenant("signers");
    const [a, b, c] = [deviceKey(), deviceKey("EdDSA"), deviceKey()];
    const outcomes = (claims) =>
      Promise.all(
        [a, b, c].map((it) =>
          api.outcome(login({ tenant: "signers", username: "gauge", password: it.token(claims) })),
        ),
      );
    await open("signers/devices");
    await tab.act("Add device", {
      ...{ "Logs in with": { choose: "key" }, Name: "gauge" },
      ...{ "Public keys": a.pem + b.pem, Audience: "plant-7" },
    });
    expect(await outcomes()).toEqual(["allow", "allow", "rejected"]);
    await tab.act("Remove", {}, tab.row("ES256"));
    await tab.act("Add key", { "Public key": c.pem, "Valid until": "2099-01-01T05:30" });
    await tab.act("Edit", { Audience: "plant-8" });
    expect(await outcomes({ aud: "plant-8" })).toEqual(["rejected", "allow", "allow"]);
    expect((await read("signers/credentials")).items[0].keyDetails).toMatchObject([
      { algorithm: "EdDSA" },
      { notAfter: "2099-01-01T00:00:00.000Z" },
    ]);
  });

  test("finds, stops and deletes an enrolled device and one that signs tokens", async () => {
    await api.tenant("both");
    const [ca, key] = [await factory("Both CA"), deviceKey()];
    await trustAuthority(api, ca, { tenant: "both" });
    await api.add(key.credential("gauge"), "both");
    for (const [name, type, check] of [
      ["pump", "enrolled", (await ca.issue("pump")).check],
      ["gauge", "key", login({ tenant: "both", username: "gauge", password: key.token() })],
    ]) {
      expect(await api.outcome(check)).toBe("allow");
      await open(`both/devices?q=${name.slice(0, 2)}`);
      await tab.row(type).getByRole("link", { name }).click();
      await tab.act("Suspend");
      expect(await api.outcome(check)).toBe("disabled");
      expect(await tab.text()).not.toMatch(/Rotate|password/i);
      await tab.act("Revoke");
      await tab.act("Delete");
      expect(await api.outcome(check)).toBe("rejected");
    }
  });

  test("searches and pages by keyboard, at addresses that can be shared", async () => {
    await api.tenant("many");
    for (let n = 10; n < 40; n++) await api.add({ username: `a&b ${n}` }, "many");
    await api.add({ username: "0ther" }, "many");
    await open("many/devices");
    await tab.shows("0ther");
    await tab.page.keyboard.type("a&b ");
    await tab.shows("a&b 34");
    await tab.page.getByRole("link", { name: "Next" }).press("Enter");
    await tab.shows("a&b 35");
    const shared = tab.page.url().split("#/")[1];
    await tab.follow("Previous");
    await tab.shows("a&b 10");
    await open(shared);
    await tab.shows("a&b 35");
    expect(await tab.text()).not.toMatch(/a&b 34|0ther/);
    await tab.fill({ "Search by the start of a name": "z" });
    await tab.shows("No name in this tenant starts like that");
  });

  test("shows a refusal as it happens, and hostile names as text", async () => {
    await api.tenant("hostile", { deny: ["203.0.113.0/24"] });
    const markup = "<img src=x onerror=alert(1)>";
    const attributes = { note: "</dd><script>alert(1)</script>\u2066" };
    const device = await api.add({ username: `${markup}\u202Egnp`, attributes }, "hostile");
    await open("hostile/overview");
    await tab.shows("No checks yet");
    await api.verify(login(device, { address: "203.0.113.9" }));
    await tab.shows("Address denied");
    expect(await tab.text()).toContain(`${markup}‹U+202E›gnp`);
    await tab.row("Address denied").getByRole("link").click();
    await tab.shows("from 203.0.113.9");
    expect(await tab.text()).toContain("Take the address off the deny list");
    expect(await tab.text()).toContain("</dd><script>alert(1)</script>‹U+2066›");
    await tab.press("Revoke");
    expect(await tab.page.locator("body img, body script").count()).toBe(0);
    expect(await tab.page.content()).not.toMatch(/[\u202E\u2066]/);
  });

  test("edits a group, and names the rule that decides a topic", async () => {
    await api.add({ username: "lock", groups: ["site"] });
    await open("default/groups");
    await tab.act("Add group", { Name: "site", Pattern: "site/#", Level: { choose: "write" } });
    await tab.fill({ Topic: "site/lock/open", Device: "lock" });
    await tab.press("Try");
    await tab.shows("Allowed. The rule write site/# of the group site decided.");
    const group = tab.page.getByRole("region", { name: "Group site" });
    await tab.act("Add rule", { Pattern: "site/~/#", Level: { choose: "none" } }, group);
    await tab.shows("Denied. The rule none site/~/# of the group site decided.");
    await tab.act("Remove", {}, group.getByRole("listitem").first());
    expect((await read("default/groups/site")).rules).toEqual([
      { pattern: "site/~/#", level: "none" },
    ]);
    await tab.act("Delete", {}, group);
    await tab.shows("No rule of these groups matches");
    await tab.page.goto(`${host.url}/console/#/default/groups?topic=a&level=read&groups=root`);
    await tab.shows("of the group root");
    expect(await tab.page.getByLabel("Action").inputValue()).toBe("read");
  });

  test("warns of a rule with a stray space, and tries a topic under a client id", async () => {
    await open("default/groups");
    await tab.act("Add group", {
      Name: "ids",
      Pattern: "tele/+{clientid}/#",
      Level: { choose: "write" },
    });
    const group = tab.page.getByRole("region", { name: "Group ids" });
    const stray = { pattern: "tele/locks/# ", level: "none" };
    await api.must("PATCH", "/v1/tenants/default/groups/ids", stray);
    await tab.page.reload();
    await tab.shows("bars none of them: it ends with a space");
    expect(await group.locator(".callout").count()).toBe(1);
    for (const [id, outcome] of [
      ["box-1", "Allowed."],
      ["box-2", "Denied."],
    ]) {
      await tab.fill({
        Topic: "tele/box-1/power",
        "Client id": id,
        "Groups, if not its own": "ids",
      });
      await tab.press("Try");
      await tab.shows(outcome);
    }
    await api.must("DELETE", "/v1/tenants/default/groups/ids");
  });

  test("edits a tenant, and never replaces one by adding it", async () => {
    await open("default/tenants");
    await tab.act("Add tenant", { Name: "plant", "Deny list": "10.9.0.0/16\n10.8.0.1" });
    const { name, ...made } = await read("plant");
    expect(made.deny).toHaveLength(2);
    await tab.press("Add tenant");
    await tab.fill({ Name: name });
    await tab.press("Add");
    await tab.shows("That name is taken");
    await tab.page.keyboard.press("Escape");

    await api.tenant(name, { ...made, minSeclevel: 2, curveAllowAny: true });
    await tab.page.reload();
    await tab.press("Edit", tab.row("plant"));
    await tab.fill({ "Lease, in seconds": "3600" });
    await tab.press("Save");
    await tab.shows("1 hour");
    const settings = { minSeclevel: 2, curveAllowAny: true, leaseSeconds: 3600 };
    expect(await read("plant")).toEqual({ name, ...made, ...settings });
    await tab.press("Delete", tab.row("plant"));
    await tab.shows("No key, gateway, group or certificate issuer goes with it");
    await tab.press("Delete", tab.dialog);
    await tab.shows("Tenant deleted");
    expect((await api.call("GET", "/v1/tenants/plant")).status).toBe(404);
  });

  test("edits an issuer, and sends back the fields that it does not know", async () => {
    await open("default/issuers");
    const { origin } = await startIssuer();
    await tab.act("Add issuer", { Name: "idp", Issuer: origin, Audiences: "a\nb c" });
    const made = await read("default/issuers/idp");
    expect(made.audiences).toEqual(["a", "b c"]);

    // Plays a later version, whose issuers have one more field.
    let sent;
    await tab.page.route(
      "**/issuers?*",
      async (route) => {
        const { items } = await (await route.fetch()).json();
        await route.fulfill({ json: { items: items.map((it) => ({ ...it, later: ["/x"] })) } });
      },
      { times: 1 },
    );
    await tab.page.reload();
    await tab.page.route("**/issuers/idp", (route) => {
      const request = route.request();
      if (request.method() !== "PUT") return route.continue();
      const { later, ...known } = request.postDataJSON();
      sent = later;
      return route.continue({ postData: known });
    });
    await tab.act("Edit", { "Required scopes": "read:/a" });
    expect(sent).toEqual(["/x"]);
    expect(await read("default/issuers/idp")).toEqual({ ...made, requiredScopes: ["read:/a"] });
    await tab.act("Remove");
    await tab.shows("No issuer is trusted");
  });

  test("makes, rotates and removes a key", async () => {
    const whoami = (key) => api.withKey(key).call("GET", "/v1/whoami");
    await open("default/keys");
    await tab.act("Add key", { Name: "hall" });
    const first = await tab.takeSecret();
    expect((await whoami(first)).body).toMatchObject({ role: "verify", tenants: ["default"] });
    await tab.act("Rotate", {}, tab.row("hall"));
    const second = await tab.takeSecret();
    await tab.act("Remove", {}, tab.row("hall").filter({ hasText: "in 24 hours" }));
    expect([(await whoami(first)).status, (await whoami(second)).status]).toEqual([401, 200]);
  });

  test("adds a gateway, shows its settings once, and removes all its keys", async () => {
    const status = async (key) => (await api.withKey(key).call("GET", "/v1/whoami")).status;
    await api.tenant("plant");
    await open("plant/gateways");
    await tab.act("Add gateway", { Name: "yard", "Groups to preload": "user, vavles" });
    expect(await tab.dialog.innerText()).toMatch(
      /as a password file.*"plant" has no leases.*no group "vavles".*loopback/s,
    );
    const { TOLLGATE_KEY: key, ...settings } = parseEnv(await tab.takeSecret());
    expect(settings).toEqual({
      TOLLGATE_URL: host.url,
      TOLLGATE_TENANT: "plant",
      TOLLGATE_GATEWAY_NAME: "yard",
      TOLLGATE_LEASES: "/var/lib/tollgate-bridge",
    });
    expect(await tab.row("yard").innerText()).toMatch(/plant\s+user\s+vavles/);
    expect(await tab.page.content()).not.toContain(key);

    await tab.press("Add gateway");
    await tab.fill({ Name: "yard" }, tab.dialog);
    await tab.press("Add");
    await tab.shows("That name is taken");
    await tab.press("Cancel");

    const { id } = await api.withKey(key).must("GET", "/v1/whoami");
    const rotated = await api.must("POST", `/v1/keys/${id}/rotate`, { graceSeconds: 3600 });
    await tab.act("Remove", {}, tab.row("yard"));
    await tab.shows("No gateways yet");
    expect([await status(key), await status(rotated.key)]).toEqual([401, 401]);
  });

  test("says when Tollgate is down, and when activity is off", async () => {
    const off = await nodeHost(ADMIN_KEY, [], { TOLLGATE_ACTIVITY: "off" });
    const { id } = await httpClient(off.url, ADMIN_KEY).add({ username: "quiet" });
    tab = await openConsole(browser, off.url, { at: `/console/#/default/devices/${id}` });
    await tab.signIn(ADMIN_KEY);
    await tab.shows("Activity is switched off");
    await off.stop();
    await tab.follow("Devices");
    await tab.shows("Tollgate did not answer");
    await off.start();
    await tab.press("Try again");
    await tab.row("quiet").waitFor();
    expect(await tab.text()).not.toContain("did not answer");
  });
});
