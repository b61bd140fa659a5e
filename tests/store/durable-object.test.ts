import { beforeAll, describe, expect, test } from "vitest";
import { ADMIN_KEY } from "../support/app.ts";
import { httpClient } from "../support/client.ts";
import { importRows, newRows } from "../support/imports.ts";
import { meteredWorker } from "../support/meter.ts";
import { workerdHost } from "../support/workerd.ts";
import { storeContract } from "./contract.ts";

describe("the Durable Object store", () => {
  let namespace;
  beforeAll(async () => {
    namespace = await (await workerdHost()).miniflare.getDurableObjectNamespace("STORE");
  });

  storeContract(() => {
    const id = namespace.newUniqueId();
    return [0, 1].map(() => {
      const stub = namespace.get(id);
      const call =
        (name) =>
        async (...args) => {
          // Miniflare hands back a proxy for each result, and JSON has no undefined.
          const result = JSON.parse(JSON.stringify(await stub[name](...args)));
          return name === "get" ? result.map((entry) => entry ?? undefined) : result;
        };
      return { get: call("get"), list: call("list"), commit: call("commit") };
    });
  });
});

test("a full import request is four calls to the object, and five rows for each credential", async () => {
  const { url, during } = await meteredWorker(ADMIN_KEY);
  const api = httpClient(url, ADMIN_KEY);
  await api.add({ username: "first" });
  const rows = newRows(500, "password", { notAfter: "2999-01-01T00:00:00Z" });
  const used = await during(() => importRows(api, rows));
  expect(used.calls).toBe(4);
  // The commit adds its event, its audit entry and a few lists for filters, which go by the ids' times.
  expect(Math.floor(used.rows / 100)).toBe(25);
});
