const EXTENSION = "grace:";

/**
 * The name under which the extension of a credential's grace is announced. Only allows for its old
 * password list it, so that their sessions learn the later end. It makes no allow wrong.
 */
export function extensionName(record: string): string {
  return EXTENSION + record;
}

export function isExtension(name: string): boolean {
  return name.startsWith(EXTENSION);
}
