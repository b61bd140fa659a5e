import { ADMIN_KEY } from "../support/app.ts";

export const LOOKS = [1200, 360].flatMap((width) =>
  ["light", "dark"].map((colorScheme) => ({ width, colorScheme })),
);

/** Goes to each page of the made-up fleet, and yields its name once it has loaded. */
export async function* tour(tab, { url, pump, sensor, gauge }) {
  await tab.shows("Admin key");
  yield "sign-in";
  await tab.signIn(ADMIN_KEY);
  await tab.shows("Overview");
  for (const [name, place, text] of [
    ["overview", "default/overview", "Silent"],
    ["devices", "default/devices", "Wrong password,"],
    ["device", `default/devices/${pump.id}`, "not its current one"],
    ["enrolled-device", `default/devices/${sensor.id}`, "lacks clientAuth"],
    ["key-device", `default/devices/${gauge.id}`, "Set the device's clock"],
    ["authorities", "default/authorities", "CRL out of date"],
    ["authority", "default/authorities/line-1", "Wrong purpose,"],
    ["groups", "default/groups?topic=plant/pump-7/firmware&user=pump-7", "decided."],
    ["issuers", "default/issuers", "login.example.com"],
    ["gateways", "default/gateways", "north-hall"],
    ["keys", "default/keys", "north-hall"],
    ["empty", "harbour/overview", "No checks yet"],
    ["audit", "default/audit", "Device suspended"],
    ["deleted-device", "default/devices/gone", "has been deleted"],
    ["error", "default/authorities/gone", "Try again"],
    ["tenants", "default/tenants", "10.20.0.0/16"],
  ]) {
    await tab.page.goto(`${url}/console/#/${place}`);
    await tab.shows(text);
    await tab.page.locator("[aria-busy]").first().waitFor({ state: "detached" });
    yield name;
  }
  await tab.press("Edit", tab.row("harbour"));
  yield "form";
  await tab.press("Cancel");
  await tab.follow("Authorities");
  await tab.press("Add authority");
  yield "authority-form";
  await tab.press("Cancel");
  await tab.follow("Gateways");
  await tab.act("Add gateway", { Name: "south-hall", "Groups to preload": "devices, vavles" });
  await tab.shows("as a password file");
  yield "gateway-settings";
  await tab.press("Done");
  await tab.follow("Devices");
  await tab.act("Add device", { Name: "pump-8" });
  await tab.shows("Copy it now");
  yield "secret";
}
