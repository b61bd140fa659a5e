// Functions answer a field that they do not know with a denial. So they advertise each field that a
// check has gained since 0.3.0, and a bridge sends it only to those that do.
import * as z from "zod";

export const ACCEPTED = ["pem", "shadow"];

export const accepts = z
  .array(z.string())
  .optional()
  .describe(
    "The fields of a check or a batch that these functions take, and those of 0.3.0 do not.",
  );
