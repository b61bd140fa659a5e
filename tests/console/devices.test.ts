import { afterEach, beforeAll, expect, test } from "vitest";
import { TARGETS_PER_REQUEST } from "../../shared/api/mass-changes.ts";
import { chunks } from "../../shared/chunks.ts";
import { LIMITS } from "../../shared/limits.ts";
import { ADMIN_KEY, DAY } from "../support/app.ts";
import { openConsole, startBrowser } from "../support/browser.ts";
import { opensslCertificate } from "../support/certificates.ts";
import { httpClient } from "../support/client.ts";
import { FOREIGN_HASHES } from "../support/hashes.ts";
import { describeWith } from "../support/needs.ts";
import { nodeHost } from "../support/tollgate.ts";

let host, browser, api, tab, page;

const inDays = (days) => new Date(Date.now() + days * DAY).toISOString();
const nameAt = (n) => `d-${`${n}`.padStart(3, "0")}`;

/** Makes a tenant with devices called d-000 and on, and gives them in that order. */
async function fleet(tenant, size, fieldsOf = (_) => ({})) {
  await api.tenant(tenant);
  const rows = Array.from({ length: size }, (_, n) => ({
    type: "password",
    username: nameAt(n),
    hash: FOREIGN_HASHES[0],
    ...fieldsOf(n),
  }));
  for (const credentials of chunks(rows, LIMITS.bulkItems))
    await api.must("POST", `/v1/tenants/${tenant}/import`, { credentials });
  return stored(tenant);
}

const stored = async (tenant) =>
  (await api.must("GET", `/v1/tenants/${tenant}/credentials?prefix=&limit=1000`)).items;

const namesWith = async (tenant, status) =>
  (await stored(tenant)).filter((it) => it.status === status).map((it) => it.username);

async function open(place) {
  await page.goto(`${host.url}/console/#/${place}`);
  await page.reload();
}

const total = (text) => page.locator(".total").getByText(text, { exact: true }).waitFor();
const tick = (label) => page.getByLabel(label, { exact: true }).check();
const listed = async () => (await page.locator("td a").allInnerTexts()).sort();
const outcomes = () => tab.dialog.locator(".outcomes strong").allInnerTexts();
const outcome = (text) => tab.dialog.locator(".outcomes > li").filter({ hasText: text });
const focused = () => page.locator(":focus");

/** Holds each request for a change of status until the test takes it. */
async function holdChanges() {
  const held = [];
  await page.route("**/status-changes", (route) => void held.push(route));
  return async () => {
    await expect.poll(() => held.length, { timeout: 20_000 }).toBeGreaterThan(0);
    return held.shift();
  };
}

describeWith(["chromium-headless-shell", "openssl"], "the console's list of devices", () => {
  beforeAll(async () => {
    [host, browser] = await Promise.all([nodeHost(ADMIN_KEY), startBrowser()]);
    api = httpClient(host.url, ADMIN_KEY);
    [tab] = await Promise.all([
      openConsole(browser, host.url),
      // 200 active ones end within 30 days. Then come 5 later, 3 ended, 2 suspended and 20 endless.
      fleet("plant", 230, (n) => ({
        groups: n % 2 ? ["odd"] : [],
        notAfter:
          n < 210 ? inDays(n < 200 ? 8 + n / 10 : n < 205 ? 60 : n < 208 ? -1 : 3) : undefined,
        status: n === 208 || n === 209 ? "suspended" : undefined,
      })),
    ]);
    await api.add({ type: "curve", username: "valve", publicKey: "0".repeat(40) }, "plant");
    page = tab.page;
    await tab.signIn(ADMIN_KEY);
    await tab.shows("Overview");
  });
  afterEach(async () => {
    await page.unrouteAll({ behavior: "ignoreErrors" });
    expect(tab.faults).toEqual([]);
  });

  test("says on the overview how many expire, and leads to every one of them", async () => {
    await open("plant/overview");
    await total("200 devices will expire within 30 days");
    await tab.shows("These are the first to expire.");
    await tab.follow("List all that expire soon");
    await total("200 devices");
    const seen = await listed();
    expect(await tab.row("d-").first().innerText()).toMatch(/in \d+ days/);
    for (let at = 1; at < 8; at++) {
      await tab.follow("Next");
      // The address of a later page outlives the moment from which the days were counted.
      if (at === 7) await page.reload();
      await expect
        .poll(listed, { timeout: 20_000 })
        .toSatisfy((it) => it[0] && !seen.includes(it[0]));
      seen.push(...(await listed()));
    }
    expect(seen.sort()).toEqual(Array.from({ length: 200 }, (_, n) => nameAt(n)));
  });

  test("keeps its filter in the address, through Back and a reload", async () => {
    await open("plant/devices");
    await total("231 devices");
    await tab.fill({ Kind: { choose: "curve" } });
    await total("1 device");
    expect(await tab.row("valve").innerText()).toContain("No end");
    await tab.fill({ Status: { choose: "expired" } });
    await tab.shows("No device matches");
    await tab.fill({ Kind: { choose: "password" } });
    await total("3 devices");
    await tab.fill({ "In group": " odd " });
    await page.keyboard.press("Enter");
    await total("2 devices");
    await tab.fill({ "Search by the start of a name": "d-207" });
    await total("1 device");
    expect(page.url()).toMatch(/devices\?kind=password&status=expired&group=odd&q=d-207$/);
    await page.reload();
    await total("1 device");
    expect(await listed()).toEqual(["d-207"]);
    await page.goBack();
    await total("3 devices");
    expect(await page.getByLabel("In group").inputValue()).toBe("");
    expect(await page.getByLabel("Status").inputValue()).toBe("expired");
    await open("plant/devices?expires=4");
    await total("2 devices");
    expect(await listed()).toEqual(["d-208", "d-209"]);
  });

  test("lists and offers nothing for an address that it cannot follow", async () => {
    await open("plant/devices?status=suspended");
    await tick("All that match");
    for (const [query, fault] of [
      ["status=suspnded", '"suspnded" is not valid for "status": use one of active, suspended'],
      ["stauts=suspended", 'There is no filter called "stauts".'],
      ["group=", '"" is not valid for "group"'],
      ["kind=constructor", '"constructor" is not valid for "kind"'],
      ["expires=-1", "use a number of days"],
      ["q=d-001&q=", '"q" is given more than once.'],
    ]) {
      await page.goto(`${host.url}/console/#/plant/devices?${query}`);
      await tab.shows(fault);
      expect(await page.locator("table, [type=checkbox], .selection").count()).toBe(0);
    }
    await tab.follow("List all devices");
    await tab.shows("0 selected");
    await tick("All that match");
    await tab.fill({ Status: { choose: "active" } });
    await tab.shows("0 selected");
    await page.goBack();
    await total("231 devices");
    await tab.shows("0 selected");
  });

  test("counts only a few parts unasked, and never calls a part the whole", async () => {
    let isDown = false;
    // As in a large fleet, the true count comes in parts.
    await page.route("**/credential-count*", async (route) => {
      if (isDown) return route.abort();
      const url = new URL(route.request().url());
      const from = Number(url.searchParams.get("after"));
      url.searchParams.delete("after");
      const left = (await api.must("GET", url.pathname + url.search)).count - from;
      await route.fulfill({
        json: left > 50 ? { count: 50, next: `${from + 50}` } : { count: left },
      });
    });
    await open("plant/devices");
    await total("At least 150 devices. Not all are counted.");
    isDown = true;
    await tab.press("Count the rest");
    await tab.shows("Tollgate did not answer");
    expect(await page.locator(".total").innerText()).toMatch(/^At least 150 devices\./);
    isDown = false;
    await tab.press("Count the rest");
    await total("231 devices");
  });

  test("does not take a short or an empty page for the end", async () => {
    // As in a large fleet, each request looks through only some of the devices.
    await page.route("**/credentials?*", async (route) => {
      const query = new URL(route.request().url()).searchParams;
      const after = query.has("after") ? `&after=${query.get("after")}` : "";
      const some = await api.must("GET", `/v1/tenants/plant/credentials?prefix=&limit=11${after}`);
      const items = some.items.filter(({ status }) => status === query.get("status"));
      await route.fulfill({ json: { ...some, items } });
    });
    await open("plant/devices?status=suspended");
    await tab.shows("No match so far");
    await tab.follow("Next");
    await page.getByRole("link", { name: "Previous" }).waitFor();
    await tab.press("Keep searching");
    await tab.shows("This is not the end");
    expect(await listed()).toEqual(["d-208", "d-209"]);
    await tick("All that match");
    await tab.press("Resume");
    await tab.shows("2 will be resumed");
    await tab.press("Cancel");
  });

  test("changes exactly what it previewed, whatever another operator does meanwhile", async () => {
    const devices = await fleet("two", 30, (n) => ({
      groups: n < 28 ? ["line"] : [],
      status: n === 0 ? "suspended" : undefined,
    }));
    await api.patch(devices[1], { status: "revoked" });
    await open("two/devices?group=line");
    await tick("All that match");
    await tab.press("Suspend");
    await tab.shows("All that match in two: in the group line.");
    await tab.shows("26 will be suspended");
    expect(await outcomes()).toEqual([
      "26 will be suspended",
      "1 already suspended",
      "1 cannot be suspended",
    ]);
    expect(await outcome("cannot").innerText()).toMatch(/revoked, which is final\.\s+d-001/);
    await tab.press("and 21 more");
    expect(await outcome("will be").locator(".chips li").count()).toBe(26);
    expect(await namesWith("two", "suspended")).toEqual(["d-000"]);

    await api.patch(devices[0], { status: "active" });
    await api.patch(devices[2], { status: "suspended" });
    await api.patch(devices[3], { status: "revoked" });
    await api.remove(devices[4]);
    await api.patch(devices[5], { clientId: "edited" });
    await api.patch(devices[28], { addGroups: ["line"] });
    const sent = page.waitForRequest("**/status-changes");
    await tab.press("Suspend 26 devices");
    await tab.shows("Finished, but some were refused.");
    expect((await sent).headers()).not.toHaveProperty("if-match");
    expect(await outcomes()).toEqual([
      "23 suspended",
      "1 unchanged: already suspended when their turn came",
      "2 refused",
      "1 left out: already suspended at the preview",
      "1 left out, as the preview said",
    ]);
    expect(await outcome("2 refused").innerText()).toMatch(/final\.\s+d-003/);
    expect(await outcome("2 refused").innerText()).toMatch(/deleted\.\s+d-004/);
    expect(await namesWith("two", "active")).toEqual(["d-000", "d-028", "d-029"]);
    await tab.press("Close");
    await tab.shows("0 selected");
    await tab.row("Suspended").first().waitFor();
  });

  test("moves a selection from two pages into a group and out, then revokes and deletes it", async () => {
    const devices = await fleet("picks", 27, () => ({ groups: ["old"] }));
    const inGroup = async (group) =>
      (await stored("picks")).filter((it) => it.groups.includes(group)).map((it) => it.username);
    await open("picks/devices");
    await tick("Select d-003");
    await tab.follow("Next");
    await tab.row("d-026").waitFor();
    await tick("This page");
    await tab.shows("3 selected, 1 not on this page");
    await api.patch(devices[25], { addGroups: ["new"] });
    await tab.press("Add to group");
    await tab.fill({ Group: "new one" }, tab.dialog);
    await tab.press("Preview");
    await tab.shows("Name one group");
    await tab.fill({ Group: "new" }, tab.dialog);
    await tab.press("Preview");
    await tab.shows("No group called new has rules");
    expect(await outcomes()).toEqual(["2 will be added to new", "1 already in new"]);
    await tab.press("Add 2 devices to new");
    await tab.shows("Finished.");
    await tab.press("Close");
    expect(await inGroup("new")).toEqual(["d-003", "d-025", "d-026"]);

    await open("picks/devices?group=new&q=d-02");
    await tick("All that match");
    await tab.press("Remove from group");
    await tab.press("Preview");
    await tab.press("Remove 2 devices from new");
    await tab.shows("Finished.");
    expect([await inGroup("new"), (await inGroup("old")).length]).toEqual([["d-003"], 27]);

    await open("picks/devices?group=new");
    await tick("This page");
    await tab.press("Revoke");
    await tab.shows("This is final");
    await tab.fill({ "Type the number of devices that will be revoked": "27" });
    await tab.press("Revoke 1 device");
    await tab.shows("That is not the number");
    expect(await namesWith("picks", "revoked")).toEqual([]);
    await tab.fill({ "Type the number of devices that will be revoked": "1" });
    await tab.press("Revoke 1 device");
    await tab.press("Close");
    await tab.follow("Clear all");
    await total("27 devices");
    await tick("All that match");
    await tab.press("Delete");
    await tab.shows("26 cannot be deleted");
    await tab.fill({ "Type the number of devices that will be deleted": "1" });
    await tab.press("Delete 1 device");
    await tab.press("Close");
    await total("26 devices");
    expect(await inGroup("new")).toEqual([]);
  });

  test("accounts for a run that is stopped, then breaks off, and is then finished", async () => {
    const each = TARGETS_PER_REQUEST;
    await fleet("long", 2 * each + 10);
    const suspended = async () => (await namesWith("long", "suspended")).length;
    const nextRequest = await holdChanges();
    await open("long/overview");
    await tab.follow("Devices");
    await tick("All that match");
    await tab.press("Suspend");
    await tab.shows("Every device in long.");
    await tab.press(`Suspend ${2 * each + 10} devices`);
    const first = await nextRequest();
    await tab.shows(`0 of ${2 * each + 10} devices done.`);
    for (const key of ["Escape", "Escape"]) await page.keyboard.press(key);
    await page.goBack();
    await tab.press("Stop");
    await tab.shows("Stopping");
    await first.continue();
    await tab.shows(`Stopped with ${each + 10} devices left.`);
    expect(await outcomes()).toEqual([`${each} suspended`, `${each + 10} not tried`]);
    expect(await suspended()).toBe(each);

    // The change is made and its answer is lost. The retries find Tollgate unavailable.
    await tab.press("Retry the rest");
    const lost = await nextRequest();
    await lost.fetch();
    await lost.abort();
    for (const status of [503, 403])
      await (await nextRequest()).fulfill({ status, json: { title: "Not now." } });
    await tab.shows(`Broke off with ${each + 10} devices left.`);
    expect(await outcomes()).toEqual([
      `${each} suspended`,
      `${each} unknown: sent with no clear answer, so perhaps suspended`,
      "10 not tried",
    ]);
    expect(await suspended()).toBe(2 * each);

    await tab.press("Retry the rest");
    await (await nextRequest()).continue();
    await tab.shows(`${each} of ${each + 10} devices done.`);
    await (await nextRequest()).continue();
    await tab.shows("Finished.");
    expect(await outcomes()).toEqual([
      `${each + 10} suspended`,
      `${each} now suspended, probably by a request whose answer was lost`,
    ]);
    expect(await suspended()).toBe(2 * each + 10);
  });

  test("offers no run from a preview that could not read every device", async () => {
    await open("plant/devices");
    await tick("All that match");
    await page.route(/limit=1000/, (route) =>
      route.request().url().includes("after=")
        ? route.fulfill({ status: 403, json: { title: "Not now." } })
        : route.continue({ url: route.request().url().replace("limit=1000", "limit=100") }),
    );
    await tab.press("Revoke");
    await tab.shows("The devices could not all be read, so nothing was changed. Not now.");
    expect(await tab.dialog.getByRole("button").allInnerTexts()).toEqual(["Cancel", "Try again"]);
    await page.unrouteAll();
    await tab.press("Try again");
    await tab.shows("231 will be revoked");
  });

  test("works by keyboard alone, at a phone's width, with long names", async () => {
    const long = "x".repeat(200);
    await fleet("phone", 3, (n) => ({ username: `${n}${long}`, status: "suspended" }));
    await page.setViewportSize({ width: 360, height: 720 });
    async function tabTo(target) {
      for (let presses = 0; !(await target.and(focused()).count()); presses++) {
        expect(presses).toBeLessThan(40);
        await page.keyboard.press("Tab");
      }
    }
    async function expectUsable() {
      expect(await tab.violations()).toEqual([]);
      for (const box of await page.locator("body, dialog").all())
        expect(await box.evaluate((it) => it.scrollWidth - it.clientWidth)).toBe(0);
    }
    await open("phone/devices");
    await page.getByRole("searchbox").and(focused()).waitFor();
    await tabTo(page.getByLabel("Status"));
    await page.keyboard.type("s");
    await page.waitForURL(/status=suspended/);
    await total("3 devices");
    await tabTo(page.getByLabel("This page"));
    await page.keyboard.press("Space");
    await tab.shows("3 selected");
    await expectUsable();
    await tabTo(page.getByRole("button", { name: "Resume" }));
    await page.keyboard.press("Enter");
    await tab.shows("3 will be resumed");
    await page.keyboard.press("Enter"); // The focus starts on no button.
    await expectUsable();
    await tabTo(page.getByRole("button", { name: "Resume 3 devices" }));
    await page.keyboard.press("Enter");
    await tab.shows("Finished.");
    await expectUsable();
    await page.keyboard.press("Escape");
    await tab.shows("No device matches");
    expect(await page.locator("main :focus").count()).toBe(1);
    expect(await namesWith("phone", "active")).toHaveLength(3);
    await page.setViewportSize({ width: 900, height: 700 });
  });

  test("adds a device as it was meant, and says beside a field what is wrong with it", async () => {
    await api.tenant("new");
    await open("new/devices");
    await tab.press("Add device");
    await tab.fill({ Name: "pump ", Groups: "north hall, b" }, tab.dialog);
    await tab.press("Add");
    const faultOf = (label) => tab.dialog.locator(".field", { hasText: label }).getByRole("alert");
    expect(await faultOf("Groups").innerText()).toMatch(/^“north hall”: use up to 64 letters/);
    await tab.fill({ Groups: "north-hall, root" }, tab.dialog);
    await tab.shows("No group called north-hall has rules");
    expect(await tab.dialog.innerText()).not.toContain("called root");
    await tab.press("Add");
    await tab.takeSecret();
    expect(await stored("new")).toMatchObject([
      { username: "pump", groups: ["north-hall", "root"] },
    ]);

    await tab.follow("Devices");
    await tab.press("Add device");
    await tab.fill({ Name: "pump" }, tab.dialog);
    await tab.press("Add");
    expect(await faultOf("Name").innerText()).toContain("already has that user name");
    const { cert } = await opensslCertificate("/CN=sensor-42");
    await tab.fill({ "Logs in with": { choose: "certificate" }, Certificate: cert }, tab.dialog);
    await tab.press("Add");
    await tab.shows("Serial number");
    await open("new/devices?q=sensor-4");
    expect(await tab.row("sensor-42").innerText()).not.toContain("No end");
  });

  test("shows a key that only reads the filter and the count, and no way to select", async () => {
    const reader = await openConsole(browser, host.url, {
      at: "/console/#/plant/devices?status=active&group=odd",
    });
    await reader.signIn(await api.newKey("read"));
    await reader.shows("112 devices");
    expect(await reader.page.getByRole("checkbox").count()).toBe(0);
    expect(await reader.text()).not.toMatch(/Suspend\b|Revoke\b|Add device|selected/);
    expect(reader.faults).toEqual([]);
  });
});
