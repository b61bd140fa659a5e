import * as z from "zod";
import { type Route, route, type Section } from "./route.ts";

/** The route that describes `sections` and itself. */
export function openApiRoute(sections: Section[]): Route {
  let document: Record<string, unknown> | undefined;
  return route({
    id: "getOpenApi",
    method: "GET",
    path: "/openapi.json",
    summary: "This document",
    access: "any",
    answer: z.looseObject({}),
    async handle() {
      document ??= await openApiDocument(sections);
      return document;
    },
  });
}

/** What that route answers, and what the package ships. */
export async function openApiDocument(sections: Section[]): Promise<Record<string, unknown>> {
  // Loaded on use, since it builds schemas that no other request needs.
  const { documentOf } = await import("./openapi/document.ts");
  const service = { tag: "service", about: "This instance.", routes: [openApiRoute(sections)] };
  return documentOf([...sections, service]);
}
