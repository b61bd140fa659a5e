import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { slots } from "../../shared/store/records.ts";
import { feedKey } from "../../shared/store/store.ts";
import { tempStore } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { damage } from "../support/damage.ts";
import { revokeMany } from "../support/feed.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { startUp } from "../support/tollgate.ts";

const NAME = "password/default/pump";
const naming = (code) => ({ code, stderr: expect.stringContaining(NAME) });

async function damagedServer() {
  const up = await startUp();
  const [pump, valve] = [
    await up.api.add({ username: "pump" }),
    await up.api.add({ username: "valve" }),
  ];
  const [store, file] = [tempStore(join(up.data, "tollgate.db")), join(tempFolder(), "backup")];
  await up.cli(["export", file]);
  await damage(store, slots.user("default", "pump"));
  return { up, store, file, pump, valve, whole: readFileSync(file, "utf8") };
}

test("an export names what it lacks, keeps the earlier one, and restores", async () => {
  const { up, file, pump, valve, whole } = await damagedServer();
  for (const _ of [1, 2]) expect(await up.cli(["export", file])).toMatchObject(naming(2));
  expect(await up.cli(["export"])).toMatchObject(naming(2));
  expect(readFileSync(`${file}.before-damage`, "utf8")).toBe(whole);

  const fresh = await startUp();
  expect(await fresh.cli(["restore", file])).toMatchObject(naming(0));
  expect(await fresh.api.outcome(login(valve))).toBe("allow");
  expect((await up.cli(["restore", `${file}.before-damage`])).code).toBe(2);
  expect((await up.cli(["restore", `${file}.before-damage`, "--overwrite"])).code).toBe(0);
  expect(await up.api.outcome(login(pump))).toBe("allow");
});

test("a listing and doctor name the damage, and the command mends and removes it", async () => {
  const { up, store, pump, valve } = await damagedServer();
  expect(await up.cli(["credential", "list"])).toMatchObject({
    ...naming(2),
    stdout: expect.stringContaining("valve"),
  });
  const env = { TOLLGATE_KEY: await up.api.newKey("verify", ["default"]) };
  expect(await up.cli(["doctor"])).toMatchObject({
    code: 3,
    stdout: expect.stringContaining(NAME),
  });
  expect(await up.cli(["doctor"], { env })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("a gateway's key sees no credentials"),
  });

  await revokeMany(up.api, 1);
  await up.api.add({ username: "fan" });
  for (const key of [
    feedKey(1),
    slots.credentials("default").at(valve.id),
    slots.user("default", "fan"),
  ])
    await damage(store, key);
  expect(JSON.parse((await up.cli(["damage", "list", "--json"])).stdout)).toHaveLength(4);
  expect(JSON.parse((await up.cli(["damage", "repair", "--json"])).stdout)).toEqual({
    repaired: 2,
    left: 2,
  });
  expect((await up.cli(["damage", "remove", NAME])).code).toBe(0);
  expect((await up.cli(["credential", "remove", "fan"])).code).toBe(0);
  for (const args of [["doctor"], ["damage", "list"], ["credential", "list"]])
    expect((await up.cli(args)).code).toBe(0);
  expect(await up.api.outcome(login(pump))).toBe("rejected");
});

describeWithReleased([], "the command of 0.3.0", () => {
  test("takes no partial export for a whole one, and can restore one", async () => {
    const { up, file } = await damagedServer();
    const old = { main: releasedMain(RELEASES["0.3.0"]) };
    expect(await up.cli(["export", `${file}2`], old)).toMatchObject(naming(3));
    expect(existsSync(`${file}2`)).toBe(false);
    await up.cli(["export", file]);
    expect((await up.cli(["restore", file], old)).code).toBe(0);
  });
});
