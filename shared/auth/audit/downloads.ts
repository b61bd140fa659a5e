import { commitAs, inBulk, type WriteContext } from "../commit/write-context.ts";

/** Records that a gateway begins to download a group's verifiers. If this fails, none may be sent. */
export function noteDownload(context: WriteContext, tenant: string, group: string): Promise<void> {
  const noted = [{ action: "preload.download", subject: group, changes: {} }];
  return commitAs(inBulk(context), tenant, async () => ({ writes: [], noted, result: undefined }));
}
