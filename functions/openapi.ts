import * as z from "zod";
import { label } from "../shared/api/fields.ts";
import { problemSchema } from "../shared/api/problem.ts";
import { ACCESS, keyNeeded } from "../shared/roles.ts";
import { VERSION } from "../shared/version.ts";
import { json } from "./http.ts";
import { type Route, route, type Section } from "./route.ts";

type JsonSchema = z.core.JSONSchema.BaseSchema;

function jsonSchema(schema: z.ZodType, io: "input" | "output"): JsonSchema {
  const { $schema: _dialect, ...rest } = z.toJSONSchema(schema, { io });
  return rest;
}

function content(type: string, schema: z.ZodType | undefined, io: "input" | "output"): object {
  return { [type]: schema ? { schema: jsonSchema(schema, io) } : {} };
}

function parameters({ path, params, query }: Route): object[] {
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name = ""]) => ({
    name,
    in: "path",
    required: true,
    schema: jsonSchema(params?.[name] ?? label, "input"),
  }));
  const { properties = {}, required = [] } = query ? jsonSchema(query, "input") : {};
  const inQuery = Object.entries(properties).map(([name, schema]) => ({
    name,
    in: "query",
    required: required.includes(name),
    schema,
  }));
  return [...inPath, ...inQuery];
}

const ETAG = { description: "What to send as If-Match.", schema: { type: "string" } };

const CONDITIONS = Object.entries({
  "If-Match": "The ETag that was read. The answer is 412 if the record has changed since.",
  "If-None-Match": "With *, the answer is 412 if the record exists.",
}).map(([name, description]) => ({ name, in: "header", description, schema: { type: "string" } }));

function operation(route: Route, { tag, routes }: Section): object {
  const isConditional =
    !["GET", "POST"].includes(route.method) &&
    routes.some(({ path, tagged }) => tagged && path === route.path);
  const { summary, access, status = 200, answer, answerMediaType = "application/json" } = route;
  const body = route.body ? { mediaType: "application/json", schema: route.body } : route.rawBody;
  return {
    operationId: route.id,
    tags: [tag],
    summary,
    description: `Needs ${keyNeeded(access)}${route.path.includes("{tenant}") ? " that covers the tenant" : ""}.`,
    "x-roles": ACCESS[access].roles,
    "x-all-tenants": ACCESS[access].allTenants,
    security:
      route.keyIn &&
      { basic: [{ apiKey: [] }, { basic: [] }], header: [{ header: [] }] }[route.keyIn],
    parameters: [...parameters(route), ...(isConditional ? CONDITIONS : [])],
    requestBody: body && { required: true, content: content(body.mediaType, body.schema, "input") },
    responses: {
      [status]: {
        description: "Success",
        headers: route.tagged && { ETag: ETAG },
        content:
          status === 204 || status === 101 ? undefined : content(answerMediaType, answer, "output"),
      },
      default: route.onProblem
        ? { description: "A refusal, in the form that this caller needs" }
        : { $ref: "#/components/responses/Problem" },
    },
  };
}

function document(sections: Section[]): object {
  const paths: Record<string, Record<string, object>> = {
    "/healthz": {
      get: {
        operationId: "getHealth",
        tags: ["service"],
        summary: "Whether this instance is ready",
        security: [],
        responses: { 200: { description: "Ready" }, 503: { description: "Not ready" } },
      },
    },
  };
  for (const section of sections)
    for (const route of section.routes) {
      paths[route.path] = {
        ...paths[route.path],
        [route.method.toLowerCase()]: operation(route, section),
      };
    }
  return {
    openapi: "3.1.0",
    info: { title: "Tollgate", version: VERSION },
    security: [{ apiKey: [] }],
    tags: sections.map(({ tag, about }) => ({ name: tag, description: about })),
    paths,
    components: {
      securitySchemes: {
        apiKey: { type: "http", scheme: "bearer" },
        basic: {
          type: "http",
          scheme: "basic",
          description: "Any name, and the key as its password.",
        },
        header: { type: "apiKey", in: "header", name: "X-Tollgate-Key" },
      },
      responses: {
        Problem: {
          description: "An RFC 9457 problem document",
          content: content("application/problem+json", problemSchema, "output"),
        },
      },
    },
  };
}

/** The route that describes `sections` and itself. */
export function openApiRoute(sections: Section[]): Route {
  const self: Route = route({
    id: "getOpenApi",
    method: "GET",
    path: "/openapi.json",
    summary: "This document",
    access: "any",
    handle: async () =>
      json(document([...sections, { tag: "service", about: "This instance.", routes: [self] }])),
  });
  return self;
}
