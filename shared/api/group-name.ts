// It has no schema, so that the console can load it.
export const GROUP_NAME = /^[A-Za-z0-9_-]{1,64}$/;

/** What to tell someone whose group name does not pass. */
export const GROUP_NAME_REMEDY = "use up to 64 letters, digits, '_' or '-'";

/** How many digits of the digest of its rules are in the name of a group that an import makes. */
export const IMPORTED_DIGEST_CHARS = 24;

/** Whether an import made this group from a broker's file of rights, or from one of this `kind`. */
export function isImportedGroup(name: string, kind = "acl|dynsec"): boolean {
  return new RegExp(`^(?:${kind})-[0-9a-f]{${IMPORTED_DIGEST_CHARS}}$`).test(name);
}

/** Where an imported group came from, in words, since its name is only a digest. */
export function importedOrigin(name: string, isDefault: boolean): string | undefined {
  if (isImportedGroup(name, "dynsec")) return "dynamic security";
  if (isImportedGroup(name)) return isDefault ? "an acl_file's pattern lines" : "an acl_file";
  return undefined;
}
