import { pbkdf2Sync } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFile, tempFolder } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { nodeHost, tollgate } from "../support/tollgate.ts";

/** A line of Mosquitto's password file. The same name and password give the same line. */
export function passwordLine(name, password) {
  const salt = pbkdf2Sync(password, name, 1, 12, "sha512");
  const hash = pbkdf2Sync(password, salt, 101, 64, "sha512");
  return `${name}:$7$101$${salt.toString("base64")}$${hash.toString("base64")}\n`;
}

/** A broker's folder. `users` gives each name's password. */
export function brokerFolder(users, acl) {
  const folder = tempFolder();
  const lines = Object.entries(users).map(([name, password]) => passwordLine(name, password));
  writeFileSync(join(folder, "passwd"), lines.join(""));
  if (acl) writeFileSync(join(folder, "acl"), acl);
  return folder;
}

/** Starts the functions. The result makes a tenant, and gives ways to work in it. */
export async function startSites() {
  const { url } = await nodeHost(ADMIN_KEY);
  const api = httpClient(url, ADMIN_KEY);
  const env = { TOLLGATE_URL: url, TOLLGATE_KEY: ADMIN_KEY };
  let made = 0;
  return async ({ exists = true } = {}) => {
    const tenant = `site-${++made}`;
    if (exists) await api.tenant(tenant);
    const cli = (...args) => tollgate([...args, "--tenant", tenant], { env });
    return {
      api,
      env,
      tenant,
      cli,
      async json(...args) {
        const { code, stdout, stderr } = await cli(...args, "--json");
        if (!stdout) throw new Error(stderr);
        return { code, stderr, ...JSON.parse(stdout) };
      },
      backup: async () => tempFile((await tollgate(["export", "--no-audit"], { env })).stdout),
      logsIn: async (username, password) =>
        (await api.outcome(login({ tenant, username, password }))) === "allow",
      async device(name) {
        const { items } = await api.must("GET", `/v1/tenants/${tenant}/credentials?limit=1000`);
        return items.find(({ username }) => username === name);
      },
    };
  };
}
