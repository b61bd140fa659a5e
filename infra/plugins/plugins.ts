import { XROOTD } from "./xrootd/plugin.ts";

/** What `tollgate plugin build` and the linter know of a plugin. */
export interface Plugin {
  /** In this folder. Each is compiled as C, or as C++ if it ends in `.cc`. */
  sources: string[];
  /** Headers that must be installed, each with the Debian package that has it. */
  headers: Record<string, string>;
  /** Further headers that a newer version needs, under a header that only such a version has. */
  newerHeaders?: Record<string, Record<string, string>>;
  compilerFlags?: string[];
  linkerFlags?: string[];
  /** The server's configuration file, and the lines in it that load the plugin. */
  configuration: string;
  lines(file: string, socket: string): string[];
}

export const PLUGINS: Record<string, Plugin> = {
  mosquitto: {
    sources: [
      "client.c",
      ...[
        ...["answers", "bridge", "devices", "logins"],
        ...["options", "plugin", "subscriptions", "waiting"],
        ...["broker-files", "reloads", "shadow", "sightings"],
      ].map((it) => `mosquitto/${it}.c`),
    ],
    headers: {
      "mosquitto.h": "libmosquitto-dev",
      "mosquitto_broker.h": "mosquitto-dev",
      "openssl/x509.h": "libssl-dev",
    },
    newerHeaders: { "mosquitto/libcommon_cjson.h": { "cjson/cJSON.h": "libcjson-dev" } },
    compilerFlags: ["-D_XOPEN_SOURCE=700"],
    linkerFlags: ["-lcrypto"],
    configuration: "mosquitto.conf",
    lines: (file, socket) => [`plugin ${file}`, `plugin_opt_socket ${socket}`],
  },
  xrootd: XROOTD,
};
