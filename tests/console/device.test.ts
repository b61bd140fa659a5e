import { afterEach, beforeAll, expect, test } from "vitest";
import { ADMIN_KEY } from "../support/app.ts";
import { openConsole, startBrowser } from "../support/browser.ts";
import { httpClient, login } from "../support/client.ts";
import { deviceKey } from "../support/device-keys.ts";
import { describeWith } from "../support/needs.ts";
import { nodeHost } from "../support/tollgate.ts";

let host, browser, api, tab, bob;

async function open(place, on = tab) {
  await on.page.goto(`${host.url}/console/#/${place}`);
  await on.page.reload();
}

async function openDevice(device, on = tab) {
  await open(`${device.tenant}/devices/${device.id}`, on);
  await on.shows("Device added");
}

const read = (device) => api.must("GET", api.pathOf(device));
const alarms = () => tab.page.locator("main .callout.bad, main .callout.warn").allInnerTexts();
const submit = () => tab.dialog.locator("[type=submit]").click();
const activityOf = (device) => api.must("GET", `${api.pathOf(device)}/activity`);
const PATIENT = { timeout: 20_000 };

/** Makes a check that is refused, and waits until activity has it and its second has ended. */
async function refused(device, check, reason) {
  await api.verify(check);
  await expect.poll(() => activityOf(device), PATIENT).toMatchObject({ lastRefusal: { reason } });
  const { lastRefusal } = await activityOf(device);
  await expect.poll(Date.now, PATIENT).toBeGreaterThan(Date.parse(lastRefusal.at) + 1000);
}

describeWith(["chromium-headless-shell"], "a device's page", () => {
  beforeAll(async () => {
    [host, browser] = await Promise.all([nodeHost(ADMIN_KEY), startBrowser()]);
    api = httpClient(host.url, ADMIN_KEY);
    bob = api.withKey((await api.must("POST", "/v1/keys", { role: "admin", name: "bob" })).key);
    tab = await openConsole(browser, host.url);
    await tab.signIn(ADMIN_KEY);
    await tab.shows("Overview");
  });
  afterEach(() => expect(tab.faults).toEqual([]));

  test("asks which password to keep in a grace, also in one that began behind it", async () => {
    const device = await api.add({ username: "pump" });
    const outcomes = (...passwords) =>
      Promise.all(passwords.map((password) => api.outcome(login({ ...device, password }))));
    await openDevice(device);
    await tab.press("Rotate");
    const second = await bob.patch(device, { generatePassword: true, graceSeconds: 3600 });
    await submit();
    await tab.shows("Only one of them can be kept");
    await submit();
    await tab.shows("Choose the one that the device uses now");
    await tab.fill({ "The old password to keep": { choose: "older" } });
    await submit();
    const third = await tab.takeSecret();
    expect(await outcomes(device.password, second.password, third)).toEqual([
      "allow",
      "rejected",
      "allow",
    ]);

    await openDevice(device);
    await tab.act("Rotate", { "The old password to keep": { choose: "newer" } });
    await tab.shows("has ended now");
    const fourth = await tab.takeSecret();
    expect(await outcomes(device.password, third, fourth)).toEqual(["rejected", "allow", "allow"]);
  });

  test("shows whether the new password is in use, and extends and ends the grace", async () => {
    const old = await api.add({ username: "in-grace" });
    const fresh = await api.patch(old, { generatePassword: true, graceSeconds: 3600 });
    const stored = () => api.must("GET", api.pathOf(old));
    await openDevice(old);
    await tab.shows("Not seen in use yet");
    await tab.act("Change grace", { "The grace": { choose: "1" } });
    expect(Date.parse((await stored()).graceUntil)).toBe(Date.parse(fresh.graceUntil) + 86_400_000);

    await api.verify(login(fresh));
    // Reading activity has the host write what it holds.
    await activityOf(old);
    await expect.poll(stored, PATIENT).toHaveProperty("newPasswordUsedAt");
    await openDevice(old);
    await tab.shows("In use since");
    await tab.act("Change grace", { "The grace": { choose: "0" } });
    expect([await api.outcome(login(old)), await api.outcome(login(fresh))]).toEqual([
      "rejected",
      "allow",
    ]);
  });

  test("says what stops it now, after it was suspended, let in and suspended again", async () => {
    const device = await api.add({ username: "valve" });
    await api.patch(device, { status: "suspended" });
    await refused(device, login(device), "suspended");
    await openDevice(device);
    await tab.act("Resume");
    await tab.shows("That is no longer so");
    expect(await alarms()).toEqual([]);

    expect(await api.outcome(login(device))).toBe("allow");
    await expect.poll(() => activityOf(device), PATIENT).toHaveProperty("lastAllowedAt");
    await tab.act("Suspend");
    await tab.shows("It cannot log in");
    await tab.shows("That was before its last login");
    expect(await alarms()).toEqual([expect.stringContaining("It is suspended.")]);
    expect(await tab.text()).not.toContain("allowed since");
  });

  test("ends an alarm with its remedy, and not with another change", async () => {
    await api.tenant("walled", { deny: ["10.0.0.7", "10.0.0.8"] });
    const device = await api.add({ username: "meter" }, "walled");
    await refused(device, login(device, { address: "10.0.0.7" }), "address_denied");
    await bob.patch(device, { clientId: "m" });
    await openDevice(device);
    await tab.shows("Take the address off the deny list");
    expect(await alarms()).toHaveLength(1);
    await bob.tenant("walled", { deny: ["10.0.0.7"] });
    await openDevice(device);
    await tab.shows("Since then bob");
    expect(await alarms()).toEqual([expect.stringContaining("Take the address off")]);
    await bob.tenant("walled", {});
    await openDevice(device);
    await tab.shows("deny list: removed 10.0.0.7");
    expect(await alarms()).toEqual([]);
  });

  test("shows another operator's edit and loses neither, but lets none delay a stop", async () => {
    const device = await api.add({ username: "boiler", groups: ["a"] });
    await openDevice(device);
    await tab.press("Edit");
    await tab.fill({ Groups: "a, north hall", "Client id": "mine " });
    await submit();
    await tab.dialog.locator(".field [role=alert]").getByText("north hall").waitFor();
    await tab.fill({ Groups: "a, north" });
    await bob.patch(device, { groups: ["b"], clientId: "theirs" });
    await submit();
    await tab.shows("Client id: from nothing to theirs");
    expect(await read(device)).toMatchObject({ groups: ["b"], clientId: "theirs" });
    await submit();
    await tab.shows("Device saved.");
    expect(await read(device)).toMatchObject({ groups: ["b", "north"], clientId: "mine" });

    for (const [label, status] of [
      ["Suspend", "suspended"],
      ["Revoke", "revoked"],
    ]) {
      await tab.press(label);
      await bob.patch(device, { clientId: label });
      await submit();
      await tab.shows(`Device ${status}.`);
      expect(await read(device)).toMatchObject({ status });
    }
  });

  test("does not take its own save for another's, however slowly it is read again", async () => {
    const device = await api.add({ username: "chiller" });
    await openDevice(device);
    await tab.page.route(
      `**/${device.id}`,
      (it) => it.request().method() === "GET" || it.continue(),
    );
    for (const clientId of ["one", "two"]) await tab.act("Edit", { "Client id": clientId });
    expect(await read(device)).toMatchObject({ clientId: "two" });
    await tab.page.unrouteAll();
  });

  test("does not blame another for a save whose answer was lost, nor trust a proxy's 404", async () => {
    const device = await api.add({ username: "mixer" });
    await openDevice(device);
    await tab.press("Edit");
    await tab.fill({ "Client id": "one" });
    await tab.page.route(`**/${device.id}`, async (it) => {
      if (it.request().method() === "GET") return it.continue();
      await it.fetch();
      return it.abort();
    });
    await submit();
    await tab.shows("may have been made");
    await tab.page.unrouteAll();
    await submit();
    await tab.shows("your earlier save or someone else changed this");

    await tab.page.route(`**/v1/**/${device.id}`, (it) => it.fulfill({ status: 404, body: "" }));
    await tab.press("Cancel");
    await tab.shows("(HTTP 404) is not Tollgate's");
    expect(await tab.text()).not.toContain("deleted");
    await tab.page.unrouteAll();
  });

  test("does not remove the last key that another operator has left", async () => {
    const [one, other] = [deviceKey("ES256"), deviceKey("EdDSA")];
    const device = await api.add(one.credential("gauge", { publicKeys: [one.pem, other.pem] }));
    await openDevice(device);
    await tab.press("Add key");
    await tab.fill({ "Public key": "nonsense" });
    await submit();
    await tab.dialog.locator(".field").getByText("This key").waitFor();
    await tab.press("Cancel");
    await tab.press("Remove", tab.row(/ES256\s*No end/));
    await tab.shows("It can log in again with another key");
    await bob.patch(device, { publicKeys: [one.pem] });
    await submit();
    await tab.shows("It has no other key that still works");
    await submit();
    await tab.shows("It is the last key");
    expect((await read(device)).keyDetails).toMatchObject([{ algorithm: "ES256" }]);
  });

  test("loses its buttons and keeps its own history when it is deleted", async () => {
    const device = await api.add({ username: "fan" });
    await openDevice(device);
    await tab.press("Suspend");
    await bob.patch(device, { status: "revoked" });
    await bob.remove(device);
    await api.add({ username: "fan", clientId: "successor" });
    await submit();
    await tab.shows("no such credential");
    await tab.press("Cancel");
    await tab.shows("This device has been deleted.");
    expect(await tab.page.locator("main button").count()).toBe(0);
    await tab.page.reload();
    await tab.shows("Device removed");
    expect(await tab.text()).toMatch(/removed.*bob.*revoked\s+bob.*added.*root/s);
    expect(await tab.text()).not.toContain("successor");
  });

  test("leads to the audit trail, which is searched by what the address holds", async () => {
    await api.tenant("busy");
    const device = await api.add({ username: "lamp" }, "busy");
    for (let turn = 1; turn <= 26; turn++) await bob.patch(device, { clientId: `c${turn}` });
    await open(`busy/devices/${device.id}`);
    await tab.follow("See its whole history");
    await tab.follow("Next");
    await tab.shows("Device added");

    const search = async (fields, text) => {
      await tab.fill(fields);
      await tab.press("Search");
      await tab.shows(text);
    };
    await search({ Subject: "", Actor: " root" }, "Tenant added");
    expect(tab.page.url()).toMatch(/#\/busy\/audit\?actor=root$/);
    expect(await tab.text()).not.toContain("bob");
    await search({ Subject: "bob", In: { choose: "all" } }, "Key added");
    await search({ Before: "2020-01-01T05:30" }, "No change matches");
    expect(tab.page.url()).toContain("until=2020-01-01T00%3A00");
    await search({ From: "2021-01-01T00:00" }, "Choose a time that is later");
    await tab.page.goBack();
    await tab.shows("Key added");
    expect(await tab.page.getByLabel("Before").inputValue()).toBe("");
  });

  test("offers a read key no action, and fits a phone", async () => {
    const [one, other, long] = [deviceKey("ES256"), deviceKey("EdDSA"), "x".repeat(120)];
    const fields = { publicKeys: [one.pem, other.pem], attributes: { note: long } };
    const device = await api.add(one.credential(long, fields));
    const phone = await openConsole(browser, host.url, { viewport: { width: 320, height: 640 } });
    await phone.signIn(await api.newKey("read", ["default"]));
    await phone.shows("Overview");
    for (const [place, buttons] of [
      [`devices/${device.id}`, []],
      ["audit", ["Search"]],
    ]) {
      await open(`default/${place}`, phone);
      await phone.shows("attribute note");
      expect(await phone.page.locator("main button").allInnerTexts()).toEqual(buttons);
      expect(await phone.page.evaluate("document.body.scrollWidth")).toBeLessThanOrEqual(320);
      expect(await phone.text()).not.toContain("All tenants");
    }
    expect(phone.faults).toEqual([]);
  });
});
