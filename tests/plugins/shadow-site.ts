import { tempFile } from "../support/cleanup.ts";
import { PASSWORD } from "../support/mosquitto.ts";
import { run } from "../support/processes.ts";

export const SHADOW = "plugin_opt_mode shadow";

/** A password_file in which each of these users has `PASSWORD`. */
export async function passwordFile(names) {
  const file = tempFile(names.map((name) => `${name}:${PASSWORD}\n`).join(""));
  await run("mosquitto_passwd", ["-U", file]);
  return file;
}

/** A difference in one line, such as "pump publish locks/front: deny no_right". */
export function lineOf({ username = "(none)", action, topic, tollgate, reason }) {
  const words = (...all) => all.filter(Boolean).join(" ");
  return `${words(username, action, topic)}: ${words(tollgate, reason)}`;
}
