import type { Command } from "commander";

/** The examples that are shown at the end of each command's help. */
const EXAMPLES: Record<string, string[]> = {
  up: ["tollgate up --nats nats://127.0.0.1:4222"],
  serve: ["tollgate serve --http 127.0.0.1:8787 --data /var/lib/tollgate"],
  bridge: [
    "TOLLGATE_KEY_FILE=bridge.key tollgate bridge --url https://auth.example --zap 127.0.0.1:9027",
  ],
  credential: [
    "tollgate credential add pump-7",
    "tollgate credential add valve-2 --password-stdin --group devices",
    "tollgate credential rotate pump-7 --grace 7d",
    "tollgate credential rotate --file exposed.csv --out passwords.csv --grace 0",
    "credential list --group site-9 --old-password",
    "credential grace --group site-9 --end --dry-run",
    "tollgate credential revoke pump-7",
    "tollgate credential revoke --cert stolen.pem",
    "tollgate credential revoke --file stolen.csv --dry-run",
    "tollgate credential suspend --group site-9",
  ],
  audit: [
    "tollgate audit --tenant acme --subject pump-7",
    "tollgate audit --actor ann --since 7d",
    "tollgate audit --since 2040-01-01 --format csv > audit.csv",
  ],
  tenant: ["tollgate tenant add acme --allow 10.0.0.0/8"],
  group: [
    "tollgate group add devices write 'devices/~/*'",
    "tollgate group join site-9 --file /etc/mosquitto/passwd",
  ],
  issuer: [
    "tollgate issuer add idp --issuer https://idp.example/ --audience https://gateway.example",
  ],
  authority: [
    "tollgate authority add factory ca.pem --group devices",
    "tollgate authority crl factory ca.crl",
    "tollgate authority bar factory 0x1A2B",
    "tollgate authority set factory --close",
    "tollgate authority rollover factory new-ca.pem",
    "tollgate authority retire factory 'CN=Factory CA 2025'",
  ],
  gateway: [
    "tollgate gateway add site-9 --preload devices > bridge.env",
    "tollgate gateway remove site-9",
    "tollgate gateway exposed site-9 > exposed.csv",
  ],
  key: ["tollgate key add gateway-1 --tenant acme --quiet", "tollgate key rotate ID --grace 1h"],
  check: ["tollgate check password pump-7", "tollgate check credid 127.0.0.1:8999 pump-7"],
  import: [
    "tollgate import /etc/mosquitto/passwd --dry-run",
    "tollgate import users.csv --hash-algorithm sha256 --salt-position suffix",
  ],
  damage: ["tollgate damage list", "tollgate damage remove password/default/pump-7"],
  apply: ["tollgate apply fleet.yaml --dry-run", "tollgate apply fleet.yaml --check --prune"],
  export: ["tollgate export backup.jsonl", "tollgate export --format config fleet.yaml"],
  restore: ["tollgate restore backup.jsonl --url https://auth.example"],
  doctor: ["tollgate doctor --url https://auth.example --nats tls://nats.example:4222"],
};

export function addExamples(program: Command): void {
  const add = (command: Command, lines: string[]): void => {
    const text = lines.join("\n  ").replaceAll("tollgate ", `${program.name()} `);
    if (text) command.addHelpText("after", `\nExamples:\n  ${text}`);
  };
  if (program.name() === "tollgate")
    add(program, ["tollgate up", "tollgate credential add pump-7", "tollgate help import"]);
  program.addHelpText(
    "after",
    "\nExit codes: 0 done or allowed, 1 denied, 2 refused or wrong usage, 3 unavailable.",
  );
  for (const command of program.commands) {
    const lines = EXAMPLES[command.name()] ?? [];
    add(command, lines);
    for (const verb of command.commands) {
      add(
        verb,
        lines.filter((line) => [verb.name(), ...verb.aliases()].includes(line.split(" ")[2] ?? "")),
      );
    }
  }
}
