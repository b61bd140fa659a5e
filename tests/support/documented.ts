import { once } from "node:events";
import { serve } from "@hono/node-server";
import { Ajv2020 } from "ajv/dist/2020.js";
import addFormats from "ajv-formats";
import { defer } from "./cleanup.ts";

/** Each operation of an OpenAPI document, with its `method` and `path`. */
export function operationsOf({ paths }) {
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ method, path, ...operation })),
  );
}

/** Compiles a part of the document. It throws if that is not sound JSON Schema. */
export function compilerFor({ components }) {
  const ajv = addFormats(new Ajv2020({ allowUnionTypes: true, code: { optimize: false } }));
  const moved = (schema) =>
    JSON.parse(JSON.stringify(schema).replaceAll("#/components/schemas/", "urn:schema:"));
  ajv.addKeyword("discriminator");
  for (const [name, schema] of Object.entries(components.schemas))
    ajv.addSchema(moved(schema), `urn:schema:${name}`);
  return (schema) => ajv.compile(moved(schema));
}

/**
 * Serves a test's app on a port, and holds each exchange against the app's own document. `reached`
 * has the id of each operation that has succeeded, and its query's parameters as "listGroups?limit".
 * `faults` has what the document got wrong.
 */
export async function serveDocumented(app) {
  const document = await app.must("GET", "/openapi.json");
  const [operations, compile] = [operationsOf(document), compilerFor(document)];
  const [reached, faults] = [new Set(), []];

  async function bodyFault(content, message) {
    const type = message.headers.get("content-type")?.split(";")[0];
    if (!type) return content && "has no body";
    if (message.headers.has("content-encoding")) return undefined;
    const { schema } = content?.[type] ?? {};
    if (!schema) return `is ${type}`;
    const validate = compile(schema);
    const isValid = validate(await (/json/.test(type) ? message.json() : message.text()));
    return isValid ? undefined : JSON.stringify(validate.errors);
  }

  async function fetch(request) {
    const { pathname, searchParams } = new URL(request.url);
    const sent = request.clone();
    const response = await app.app.fetch(request);
    const { operationId, parameters, requestBody, responses } = operations.find(
      ({ method, path }) =>
        method === request.method.toLowerCase() &&
        new RegExp(`^${path.replace(/\{\w+\}/g, "[^/]+")}$`).test(pathname),
    );
    const note = (what, fault) => fault && faults.push(`${operationId}: ${what} ${fault}`);
    const given = responses[response.status];
    const answer = document.components.responses[given?.$ref?.split("/").at(-1)] ?? given;
    const about = `the answer ${response.status}`;
    note(about, answer ? await bodyFault(answer.content, response.clone()) : "is not listed");
    note(about, response.headers.has("etag") && !answer?.headers?.ETag && "has an ETag");
    if (!response.ok) return response;
    reached.add(operationId);
    for (const name of searchParams.keys()) reached.add(`${operationId}?${name}`);
    note("the request", await bodyFault(requestBody?.content, sent));
    const conditions = ["If-Match", "If-None-Match"].filter((name) => sent.headers.has(name));
    for (const name of [...searchParams.keys(), ...conditions])
      note(name, !parameters.some((it) => it.name === name) && "is not listed");
    return response;
  }

  const server = serve({ fetch, port: 0, hostname: "127.0.0.1" });
  await once(server, "listening");
  defer(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, operations, reached, faults };
}
