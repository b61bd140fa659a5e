import * as z from "zod";
import { ACCESS, keyNeeded } from "../../shared/roles.ts";
import { VERSION } from "../../shared/version.ts";
import type { Route, Section } from "../route.ts";
import {
  type Answer,
  ownAnswers,
  PROBLEM_NAMES,
  problemAnswer,
  problemStatuses,
} from "./answers.ts";
import { NAMES, WITH_ITEMS } from "./names.ts";
import { parametersOf } from "./parameters.ts";
import { Components, capitalized, type Io, jsonSchema } from "./schemas.ts";

const JSON_TYPE = "application/json";

const SECURITY_SCHEMES = {
  apiKey: { type: "http", scheme: "bearer" },
  basic: { type: "http", scheme: "basic", description: "Any name, and the key as its password." },
  header: { type: "apiKey", in: "header", name: "X-Tollgate-Key" },
};

const SECURITY = { basic: [{ apiKey: [] }, { basic: [] }], header: [{ header: [] }] };

const mapValues = <From, To>(
  all: Record<string, From>,
  to: (it: From, key: string) => To,
): object => Object.fromEntries(Object.entries(all).map(([key, it]) => [key, to(it, key)]));

/** A body of one media type. `name` is for an object that has no name yet. */
function content(
  components: Components,
  { mediaType = JSON_TYPE, schema, name }: Omit<Answer, "description">,
  io: Io,
): object {
  if (!schema) {
    const format = mediaType.startsWith("text/") ? undefined : "binary";
    return { [mediaType]: { schema: { type: "string", format } } };
  }
  const whole = jsonSchema(...(WITH_ITEMS.get(schema) ?? [schema, io]));
  if (name && Object.keys(whole.properties ?? {}).length > 0) components.name(name, whole);
  return { [mediaType]: { schema: components.refer(whole) } };
}

function response(components: Components, { description, headers, ...body }: Answer): object {
  return {
    description,
    headers:
      headers &&
      mapValues(headers, (about) => ({ description: about, schema: { type: "string" } })),
    content: (body.mediaType ?? body.schema) && content(components, body, "output"),
  };
}

function responses(components: Components, route: Route, isConditional: boolean): object {
  const success: Answer = {
    description: "Success",
    mediaType: route.answerMediaType,
    schema: route.answer,
    name: `${capitalized(route.id)}Answer`,
    headers: route.tagged && { ETag: "What to send as If-Match." },
  };
  const problems = (route.onProblem ? [] : problemStatuses(route, isConditional)).map((status) => [
    status,
    { $ref: `#/components/responses/${PROBLEM_NAMES[status]}` },
  ]);
  const answers = { [route.status ?? 200]: success, ...ownAnswers(route) };
  return {
    ...Object.fromEntries(problems),
    ...mapValues(answers, (answer) => response(components, answer)),
  };
}

function operation(components: Components, route: Route, { tag, routes }: Section): object {
  const { id, summary, access, path } = route;
  const isConditional =
    !["GET", "POST"].includes(route.method) && routes.some((it) => it.tagged && it.path === path);
  const body = route.body ? { schema: route.body } : route.rawBody;
  const name = `${capitalized(id)}Request`;
  return {
    operationId: id,
    tags: [tag],
    summary,
    description: `Needs ${keyNeeded(access)}${path.includes("{tenant}") ? " that covers the tenant" : ""}.`,
    "x-roles": ACCESS[access].roles,
    "x-all-tenants": ACCESS[access].allTenants,
    security: route.keyIn && SECURITY[route.keyIn],
    parameters: parametersOf(route, isConditional),
    requestBody: body && {
      required: true,
      content: content(components, { ...body, name }, "input"),
    },
    responses: responses(components, route, isConditional),
  };
}

/** The one operation that needs no key, and so is no `Route`. */
function health(components: Components): object {
  const ready = { schema: z.object({ status: z.literal("ok") }), name: "Health" };
  return {
    operationId: "getHealth",
    tags: ["service"],
    summary: "Whether this instance is ready",
    security: [],
    responses: {
      200: response(components, { ...ready, description: "Ready" }),
      503: { $ref: `#/components/responses/${PROBLEM_NAMES[503]}` },
    },
  };
}

/** The OpenAPI document of these routes. */
export function documentOf(sections: Section[]): Record<string, unknown> {
  const components = new Components();
  for (const io of ["output", "input"] as const)
    for (const [name, schema] of Object.entries(NAMES[io]))
      components.name(name, jsonSchema(schema, io));

  const paths: Record<string, object> = { "/healthz": { get: health(components) } };
  for (const section of sections) {
    for (const route of section.routes) {
      const method = route.method.toLowerCase();
      paths[route.path] = { ...paths[route.path], [method]: operation(components, route, section) };
    }
  }
  const problems = Object.entries(PROBLEM_NAMES).map(([status, name]) => [
    name,
    response(components, problemAnswer(Number(status))),
  ]);
  return {
    openapi: "3.1.0",
    info: {
      title: "Tollgate",
      version: VERSION,
      description:
        "Authentication for IoT gateways. Requests may hold only the fields that are named here. Answers gain fields over time, so pass over those that you do not know.",
      license: { name: "MIT", identifier: "MIT" },
    },
    security: [{ apiKey: [] }],
    tags: sections.map(({ tag, about }) => ({ name: tag, description: about })),
    paths,
    components: {
      securitySchemes: SECURITY_SCHEMES,
      responses: Object.fromEntries(problems),
      schemas: Object.fromEntries(
        Object.entries(components.schemas).sort(([a], [b]) => (a < b ? -1 : 1)),
      ),
    },
  };
}
