import { spawnSync } from "node:child_process";
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { DEBIAN_FILE } from "../../infra/scripts/debian-package.js";
import { ROOT } from "../../infra/scripts/install.js";
import { missingPeers } from "../../infra/scripts/peers.js";
import { PEERS } from "../plugins/broker.ts";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { describeIfPresent } from "../support/needs.ts";
import { packaged } from "../support/one-file.ts";
import { MAIN } from "../support/tollgate.ts";
import { bootMachine, canBoot } from "./machine.ts";

const IS_NODE_PACKAGED = `dpkg --compare-versions "$(dpkg-query -Wf '\${Version}' nodejs)" ge 20.19`;
const LACKING = [
  ...missingPeers([...PEERS, "dpkg", "systemd", "iproute2"]),
  ...(spawnSync("sh", ["-c", IS_NODE_PACKAGED]).status === 0 ? [] : ["nodejs 20.19 as a package"]),
  ...(canBoot() ? [] : ["root, with namespaces, overlayfs, cgroup2 and the system on one disk"]),
];

/** What the page starts from: Debian's Mosquitto with two files, and functions to talk to. */
const BEFORE = `
cd /etc/mosquitto
touch passwd
for n in 1 2 3; do mosquitto_passwd -b passwd meter-$n quince-$n; done
printf 'pattern readwrite meters/%%u/#\\n' > acl_file
chown mosquitto passwd acl_file
printf 'listener 1883\\npassword_file %s/passwd\\nacl_file %s/acl_file\\n' $PWD $PWD > conf.d/site.conf
mkdir /srv/site
cp passwd acl_file /srv/site
systemctl start mosquitto

printf '#!/bin/sh\\nexec /usr/bin/node "%s" "$@"\\n' '${MAIN}' > /usr/local/bin/tollgate
chmod +x /usr/local/bin/tollgate
TOLLGATE_ADMIN_KEY=$TOLLGATE_KEY tollgate serve --data /tmp/functions > /tmp/functions.log 2>&1 &
until grep -q 'check password' /tmp/functions.log; do sleep 0.1; done
`;

/** The workstation is a shell on the gateway's machine, and the only one that has the admin key. */
const WORKSTATION = { TOLLGATE_URL: "http://127.0.0.1:8787", TOLLGATE_KEY: ADMIN_KEY };

const JOURNAL = "journalctl -u tollgate-bridge -o cat";

/** The page's blocks of commands, in order. None of their text is changed. */
function blocksOfPage(name = "site.md") {
  const page = readFileSync(join(ROOT, "docs", name), "utf8");
  const blocks = page.split(/^###? /m).flatMap((section) =>
    [...section.matchAll(/```sh\n(.*?)```/gs)].map(([, script]) => ({
      heading: section.split("\n")[0],
      script,
    })),
  );
  function next(heading) {
    expect(blocks[0]?.heading).toBe(heading);
    return blocks.shift().script;
  }
  const under = (heading) => blocks.filter((it) => it.heading === heading).map((it) => it.script);
  return { page, blocks, next, under };
}

const OUTCOMES = {
  "refused topic": /Publish 1 failed: Not authorized/,
  denied: /Connection error: Not authorized/,
  closed: /The connection was lost/,
  published: /^$/,
};

/** What becomes of a meter that publishes, by default on a topic of its own. */
async function meter(machine, n, { password = `quince-${n}`, topic = `meters/meter-${n}/w` } = {}) {
  const { output } = await machine.attempt(
    `mosquitto_pub -h 127.0.0.1 -V 5 -q 1 -u meter-${n} -P ${password} -t ${topic} -m 1`,
  );
  return Object.keys(OUTCOMES).find((it) => OUTCOMES[it].test(output)) ?? output;
}

describeIfPresent(LACKING.join(", "), "docs/site.md", () => {
  test("leads from a password file to a guarded site and back, under a real systemd", async () => {
    const { page, blocks, next } = blocksOfPage();
    const shared = tempFolder();
    copyFileSync(join(packaged(), DEBIAN_FILE), join(shared, DEBIAN_FILE));
    const [gateway, spare] = await Promise.all([bootMachine(shared), bootMachine(shared)]);
    const atWorkstation = (heading) => gateway.must(next(heading), WORKSTATION);
    const atGateway = (heading) => gateway.must(next(heading));
    const poll = (look) => expect.poll(look, { interval: 250 });
    await gateway.must(BEFORE, WORKSTATION);
    expect(await meter(gateway, 1)).toBe("published");

    const preview = await atWorkstation("1. Preview the import");
    expect(preview).toContain(/```\n(Tenant default:.*?)```/s.exec(page)[1]);
    expect(await gateway.must("tollgate credential list", WORKSTATION)).not.toContain("meter");
    await atWorkstation("2. Import the devices");
    expect(await atWorkstation("3. Add the gateway")).not.toMatch(/Warning: Tenant/);
    await atGateway("4. Install the bridge");

    // The files have a device that Tollgate lacks, and in shadow mode they still admit it.
    await gateway.must(
      "cd /etc/mosquitto; mosquitto_passwd -b passwd meter-4 quince-4; chown mosquitto passwd",
    );
    await atGateway("5. Run in shadow mode");
    await atGateway("5. Run in shadow mode");
    await poll(async () => [await meter(gateway, 4), await gateway.must(JOURNAL)]).toEqual([
      "published",
      expect.stringContaining("meter-4"),
    ]);
    expect([await meter(gateway, 1), await meter(gateway, 3)]).toEqual(["published", "published"]);
    // The bridge reports a while later, so this is asked at the end.
    const activity = next("5. Run in shadow mode");

    await atGateway("6. Cut over");
    await poll(() => meter(gateway, 1)).toBe("published");
    expect([
      await meter(gateway, 2),
      await meter(gateway, 1, { topic: "meters/meter-2/w" }),
      await meter(gateway, 1, { password: "pear" }),
      await meter(gateway, 4),
    ]).toEqual(["published", "refused topic", "denied", "denied"]);

    // The probe and two meters are held. The third has logged in only in shadow mode, and so has its weak hash.
    const doctor = next("7. Check it");
    const findings = async () => (await gateway.attempt(doctor)).output;
    await poll(findings).toMatch(/complete, 3 members of mill\nwarning preload left out: 1 member/);
    expect((await gateway.must(doctor)).match(/^(?!ok|skipped)\w.*/gm)).toHaveLength(1);

    await atGateway("8. Drill an outage");
    expect([
      await meter(gateway, 1),
      await meter(gateway, 1, { password: "pear" }),
      await meter(gateway, 3),
    ]).toEqual(["published", "closed", "closed"]);
    await atGateway("8. Drill an outage");
    await poll(() => meter(gateway, 3)).toBe("published");

    const changes = await atWorkstation("Add, rotate and revoke devices");
    const [password, rotated] = changes.match(/tgp_\w+/g);
    await poll(() => meter(gateway, 2)).toBe("denied");
    await poll(findings).toMatch(/complete, 4 members of mill\n(?!warning)/);

    // The spare has no uplink, and its user `tollgate` gets another number than the gateway's.
    await atGateway("A spare gateway");
    await spare.must("useradd --system other");
    await spare.must(next("A spare gateway"));
    expect(await spare.must("id -u tollgate")).not.toBe(await gateway.must("id -u tollgate"));
    await poll(() => meter(spare, 9, { password })).toBe("published");
    expect([
      await meter(spare, 1),
      await meter(spare, 1, { topic: "meters/meter-2/w" }),
      await meter(spare, 2),
    ]).toEqual(["published", "refused topic", "closed"]);

    await poll(() => gateway.must(activity, WORKSTATION)).toMatch(/meter-4 +login +allow +deny/);
    expect(await atWorkstation("The way back")).toMatch(/Left out \(revoked\):\n {2}meter-2\n/);
    await atGateway("The way back");
    await atWorkstation("The way back");
    expect([
      await meter(gateway, 1),
      await meter(gateway, 1, { topic: "meters/meter-2/w" }),
      await meter(gateway, 9, { password }),
      await meter(gateway, 3, { password: rotated }),
      await meter(gateway, 3),
      await meter(gateway, 2),
    ]).toEqual(["published", "refused topic", "published", "published", "denied", "denied"]);
    await gateway.must("test ! -e /etc/tollgate -a ! -e /var/lib/tollgate-bridge");
    expect(blocks).toEqual([]);
  }, 300_000);

  test("does so with the one file, with no acl_file, and under a strict umask", async () => {
    const { page, under } = blocksOfPage();
    const [install, purge] = blocksOfPage("install.md").under("The one file as a service");
    const shared = tempFolder();
    copyFileSync(join(packaged(), "tollgate-bridge.cjs"), join(shared, "tollgate-bridge.cjs"));
    const unit = "tollgate-bridge.service";
    copyFileSync(join(ROOT, "infra", "package", unit), join(shared, unit));
    const gateway = await bootMachine(shared);
    async function follow(heading, env = {}, [old, instead] = [/^/, ""], [from, to] = [0, 1]) {
      const script = under(heading).slice(from, to).join("");
      expect(script).toMatch(old);
      await gateway.must(`umask 077\n${script.replace(old, () => instead)}`, env);
    }
    const rights = page.match(/(?<=`)tollgate group add mill [^`]+/g).join("\n");
    const before = BEFORE.replace("acl_file %s/acl_file\\n' $PWD", "'");
    await gateway.must(`${before}rm /srv/site/acl_file`, WORKSTATION);
    expect(await meter(gateway, 1, { topic: "any/topic" })).toBe("published");

    await follow("2. Import the devices", WORKSTATION, [/$/, rights]);
    await follow("3. Add the gateway", WORKSTATION);
    await follow("4. Install the bridge", {}, [/^apt-get install.*/, install]);
    await follow("5. Run in shadow mode", { CFLAGS: "-O0" }, undefined, [0, 2]);
    expect(await meter(gateway, 2, { topic: "any/topic" })).toBe("published");
    await follow("6. Cut over");
    await expect.poll(() => meter(gateway, 1, { topic: "any/topic" })).toBe("published");
    await gateway.must(
      "mosquitto_sub -h 127.0.0.1 -u meter-1 -P quince-1 -t '$SYS/broker/version' -C 1 -W 5 | grep version",
    );
    await follow("7. Check it");
    await follow("8. Drill an outage");

    await follow("The way back", WORKSTATION);
    await follow("The way back", {}, [/apt-get purge.*/, purge], [1, 2]);
    expect(await meter(gateway, 3, { topic: "any/topic" })).toBe("published");
    await gateway.must("test ! -e /etc/tollgate -a ! -e /var/lib/tollgate-bridge");
  }, 300_000);
});
