import { expect, test } from "vitest";
import { ADMIN_KEY, testApp } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { hookBridge } from "../support/hook-bridge.ts";

test.each(["read", "backup"])(
  "a %s key makes a hook unavailable, and the log says why",
  async (role) => {
    const app = testApp();
    await app.tenant("default", { leaseSeconds: 3600 });
    const [device, key] = [await app.add({ username: "pump" }), await app.newKey(role)];
    const logIn = async ({ request }, as) => {
      const headers = {
        "x-tollgate-key": as,
        authorization: `Basic ${btoa(`pump:${device.password}`)}`,
      };
      const response = await request("/v1/hooks/default/forward", { headers });
      return [response.status, (await response.json()).result];
    };
    const functions = { request: (...args) => app.app.request(...args), log: app.log };
    const leasing = await hookBridge(app, { leases: tempFolder() });
    const misled = await hookBridge(app, { key });
    for (const it of [functions, leasing])
      expect(await logIn(it, ADMIN_KEY)).toEqual([200, "allow"]);
    for (const it of [functions, leasing, misled]) {
      expect(await logIn(it, key)).toEqual([503, "unavailable"]);
      expect(JSON.stringify(it.log.lines)).toContain(`A ${role} key can neither check nor change`);
    }
  },
);
