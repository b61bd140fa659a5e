import { spawnSync } from "node:child_process";

/** Debian's Python packages are for the system's interpreter, which may not be first on PATH. */
export const PYTHON = process.env.TOLLGATE_TEST_PYTHON ?? "/usr/bin/python3";

/** Debian puts nats-server in /usr/sbin, which only root has on PATH. */
export const PEER_PATH = `${process.env.PATH}:/usr/sbin`;

/** The script behind Debian's wrapper, which would switch to the system's own broker account. */
export const RABBITMQ = "/usr/lib/rabbitmq/bin/rabbitmq-server";

/** The same engine as Chromium, without the browser's own windows, which cost a third of its time. */
export const CHROMIUM = process.env.TOLLGATE_TEST_CHROMIUM ?? "/usr/bin/chromium-headless-shell";

/** Keeps the clouds' tools from calling home, and from finding the developer's account. */
export const OFFLINE = {
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_HIDE_BANNER: "true", // The banner asks the registry for a newer version.
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
  SLS_TELEMETRY_DISABLED: "1",
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_ACCESS_KEY_ID: "dummy",
  AWS_SECRET_ACCESS_KEY: "dummy",
  AWS_REGION: "us-east-1",
};

/**
 * @param {string} name
 * @returns {[string, ...string[]]}
 */
function hasHeader(name) {
  return ["test", "-f", `/usr/include/${name}`];
}

/**
 * The real programs that tests talk to, by Debian package, each with a command that shows it works.
 * @type {Record<string, [string, ...string[]]>}
 */
const PROBES = {
  "nats-server": ["nats-server", "--version"],
  "python3-avro": [PYTHON, "-c", "import avro.io"],
  "python3-flake8": [PYTHON, "-c", "import flake8"],
  "python3-paho-mqtt": [PYTHON, "-c", "import paho.mqtt"],
  "python3-zmq": [PYTHON, "-c", "import zmq"],
  "xrootd-client": ["xrdcp", "--version"],
  "xrootd-server": ["sh", "-c", "command -v xrootd"],
  "xrootd-scitokens-plugins": ["sh", "-c", "ls /usr/lib/*/libXrdAccSciTokens-*.so"],
  "libxrootd-dev": hasHeader("xrootd/XrdSec/XrdSecEntity.hh"),
  "libxrootd-server-dev": hasHeader("xrootd/XrdAcc/XrdAccAuthorize.hh"),
  "g++": ["c++", "--version"],
  iproute2: ["ip", "-V"],
  "default-jre-headless": ["java", "-version"],
  mosquitto: ["sh", "-c", "command -v mosquitto_passwd"],
  "apache2-utils": ["sh", "-c", "command -v htpasswd"],
  "mosquitto-clients": ["sh", "-c", "command -v mosquitto_pub"],
  "mosquitto-dev": hasHeader("mosquitto_broker.h"),
  "libmosquitto-dev": hasHeader("mosquitto.h"),
  "libssl-dev": hasHeader("openssl/x509.h"),
  gcc: ["cc", "--version"],
  "clang-tidy": ["clang-tidy", "--version"],
  "rabbitmq-server": ["test", "-x", RABBITMQ],
  nginx: ["nginx", "-v"],
  caddy: ["caddy", "version"],
  "tinyproxy-bin": ["tinyproxy", "-v"],
  libfaketime: ["sh", "-c", "ls /usr/lib/*/faketime/libfaketimeMT.so.1"],
  "chromium-headless-shell": ["test", "-x", CHROMIUM],
  openssl: ["openssl", "version"],
  "qemu-user": ["qemu-arm", "--version"],
  dpkg: ["dpkg-deb", "--version"],
  lintian: ["sh", "-c", "command -v lintian"],
  systemd: ["systemd-analyze", "--version"],
  prometheus: ["promtool", "--version"],
  shellcheck: ["shellcheck", "--version"],
};

/**
 * @param {string[]} [packages]
 * @returns {string[]}
 */
export function missingPeers(packages = Object.keys(PROBES)) {
  return packages.filter((name) => {
    const [command, ...args] = PROBES[name] ?? ["false"];
    const env = { ...process.env, PATH: PEER_PATH };
    return spawnSync(command, args, { stdio: "ignore", env }).status !== 0;
  });
}
