import * as z from "zod";
import { allowSchema, type Check } from "../shared/api/checks.ts";
import { count, DEFAULT_TENANT } from "../shared/api/fields.ts";
import type { Malformed } from "../shared/auth/checks/checker.ts";
import { LIMITS } from "../shared/limits.ts";
import { decodeZtnFrame } from "../shared/wire/ztn.ts";
import { readBytes } from "./http.ts";
import { type Route, route } from "./route.ts";
import { verdictResponse } from "./verify.ts";

export const ztnRoutes: Route[] = [
  route({
    id: "verifyZtn",
    method: "POST",
    path: "/v1/ztn",
    summary: "Check the token in a ztn frame",
    access: "verify",
    decides: true,
    query: z.strictObject({
      tenant: z.string().default(DEFAULT_TENANT),
      address: z.string().optional(),
      maxTokenBytes: count.pipe(z.int().max(LIMITS.tokenBytes)).default(LIMITS.ztnTokenBytes),
    }),
    rawBody: { mediaType: "application/octet-stream" },
    answer: allowSchema,
    async handle(core, { request, principal, query: { tenant, address, maxTokenBytes } }) {
      const frame = decodeZtnFrame(await readBytes(request), maxTokenBytes);
      const check: Check | Malformed =
        "token" in frame
          ? { type: "token", tenant, token: frame.token, address }
          : { type: "malformed", detail: frame.problem };
      return verdictResponse(await core.checker.one({ ...check, protocol: "ztn" }, principal));
    },
  }),
];
