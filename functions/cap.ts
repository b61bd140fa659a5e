import { readBytes, respond } from "./http.ts";
import { type Route, route } from "./route.ts";

const AVRO = "application/octet-stream";

export const capRoutes: Route[] = (["basic", "certificate"] as const).map((kind) =>
  route({
    id: kind === "basic" ? "verifyCapBasic" : "verifyCapCertificate",
    method: "POST",
    path: `/v1/cap/${kind}`,
    summary: `Answer a CAP ${kind} request. The verdict is the statusCode inside the Avro record.`,
    access: "verify",
    decides: true,
    rawBody: { mediaType: AVRO },
    answerMediaType: AVRO,
    async handle(core, { request, principal }) {
      // Loaded on use, since building the Avro types would slow every cold start.
      const { answerCap } = await import("../shared/protocols/cap.ts");
      const record = await answerCap(kind, await readBytes(request), {
        verify: (check) => core.checker.one(check, principal),
        now: core.now,
        log: core.log,
      });
      return respond(200, AVRO, record);
    },
  }),
);
