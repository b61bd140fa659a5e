import { name } from "./fields.ts";

/** The name that Mosquitto gives a certificate under `use_identity_as_username`, if it is on record. */
export function commonNameOf(attributes?: Record<string, string | string[]>): string | undefined {
  const [printed] = [attributes?.cn].flat();
  // The attribute is as Node prints a name, with a backslash before each of , + ; and the like.
  return name.safeParse(printed?.replace(/\\([ "#+,;<=>\\])/g, "$1")).data;
}
