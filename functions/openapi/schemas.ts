// Turns Zod's schemas into JSON Schema in which each named shape stands once, and is referred to.
import * as z from "zod";
import { count } from "../../shared/api/fields.ts";
import { canonicalJson } from "../../shared/canonical-json.ts";

export type JsonSchema = z.core.JSONSchema.JSONSchema;

/** Whether a schema describes what a caller sends, or what it is answered. */
export type Io = "input" | "output";

/** Leaves out what is true, but would mislead a generator or be beyond its language. */
function tidy(schema: JsonSchema, io: Io): void {
  // Answers gain fields over time, which a generated client must pass over.
  if (io === "output" && schema.additionalProperties === false) delete schema.additionalProperties;
  if (schema.format || schema.pattern?.includes("\\p{")) delete schema.pattern;
  if (schema.type !== "integer") return;
  schema.format = "int64";
  if (schema.minimum === Number.MIN_SAFE_INTEGER) delete schema.minimum;
  if (schema.maximum === Number.MAX_SAFE_INTEGER) delete schema.maximum;
}

/** The whole schema, with no references. */
export function jsonSchema(schema: z.ZodType, io: Io): JsonSchema {
  const { $schema: _dialect, ...rest } = z.toJSONSchema(schema, {
    io,
    unrepresentable: "any",
    override: ({ jsonSchema: part }) => tidy(part, io),
  });
  return rest;
}

/** The parameters of a query. Each is text in a URL, but a program thinks of some as numbers or flags. */
export function queryParameters(query: z.ZodType): object[] {
  const { properties = {}, required = [] } = jsonSchema(query, "input");
  const parsed = jsonSchema(query, "output").properties ?? {};
  const digits = jsonSchema(count, "input").pattern;
  return Object.entries(properties).map(([name, given]) => {
    const { description, ...text } = given as JsonSchema;
    const { description: _, ...value } = parsed[name] as JsonSchema;
    const number = text.pattern === digits && { type: "integer", minimum: 0, ...value };
    const schema = number || (value.type === "boolean" ? value : text);
    return { name, in: "query", description, required: required.includes(name), schema };
  });
}

export const capitalized = (words: string): string =>
  words.replace(/(?:^|[-_])(\w)/g, (_, first: string) => first.toUpperCase());

/** A field's description says what the field is for, and is no part of its shape. */
function shapeOf({ description: _, ...schema }: JsonSchema): string {
  return canonicalJson(schema);
}

/** The one value that a field has in all forms of a schema, if it has only one. */
function constantOf({ oneOf, properties }: JsonSchema, field: string): unknown {
  if (!oneOf) return (properties?.[field] as JsonSchema | undefined)?.const;
  const [first, ...others] = oneOf.map((form) => constantOf(form, field));
  return others.every((it) => it === first) ? first : undefined;
}

/** The field that tells a union's forms apart. */
function discriminatorOf(forms: JsonSchema[]): string | undefined {
  const [first] = forms;
  return Object.keys(first?.properties ?? {}).find((field) => {
    const values = forms.map((form) => constantOf(form, field));
    return !values.includes(undefined) && new Set(values).size === forms.length;
  });
}

const PREFIX = "#/components/schemas/";

/**
 * A document's named schemas. They are recognised by shape, since the same one is often built anew,
 * as a listing's page is. Only those that something refers to are kept.
 */
export class Components {
  readonly schemas: Record<string, JsonSchema> = {};
  readonly #names = new Map<string, string>();

  /**
   * A union's forms are named after it: those of `Check` are `PasswordCheck` and so on. A `*` in
   * the name marks another place for the form's word. A shape keeps the first name that it is given.
   */
  name(name: string, schema: JsonSchema): void {
    const shape = shapeOf(schema);
    if (this.#names.has(shape)) return;
    const plain = name.replace("*", "");
    if ([...this.#names.values()].includes(plain))
      throw new Error(`two schemas are named ${plain}`);
    this.#names.set(shape, plain);
    const { oneOf: forms = [] } = schema;
    const field = discriminatorOf(forms);
    if (field === undefined) return;
    for (const form of forms) {
      const word = capitalized(`${constantOf(form, field)}`);
      this.name(name.includes("*") ? name.replace("*", `*${word}`) : word + name, form);
    }
  }

  /** The schema, with a reference in place of each part that has a name. */
  refer(schema: JsonSchema): JsonSchema {
    const name = this.#names.get(shapeOf(schema));
    if (name === undefined) return this.#withReferences(schema);
    const { description, ...shape } = schema;
    this.schemas[name] ??= this.#withReferences(shape);
    return { $ref: PREFIX + name, description };
  }

  #withReferences(schema: JsonSchema): JsonSchema {
    const refer = <T>(part: T): T =>
      typeof part === "object" ? (this.refer(part as JsonSchema) as T) : part;
    const { properties, oneOf: forms = [] } = schema;
    const oneOf = schema.oneOf?.map(refer);
    const field = discriminatorOf(forms);
    const mapping = field && forms.map((form, at) => [constantOf(form, field), oneOf?.[at]?.$ref]);
    return {
      ...schema,
      properties:
        properties &&
        Object.fromEntries(Object.entries(properties).map(([name, it]) => [name, refer(it)])),
      additionalProperties: refer(schema.additionalProperties),
      items: refer(schema.items),
      anyOf: schema.anyOf?.map(refer),
      oneOf,
      discriminator: mapping && { propertyName: field, mapping: Object.fromEntries(mapping) },
    };
  }
}
