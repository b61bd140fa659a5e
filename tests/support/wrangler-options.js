// Writes options.json, with the bindings that wrangler reads from the file that it is given.
import { writeFileSync } from "node:fs";
import { unstable_getMiniflareWorkerOptions as optionsOf } from "wrangler";

const [plain, kv] = [undefined, "kv"].map((it) => optionsOf(process.argv[2], it).workerOptions);
writeFileSync("options.json", JSON.stringify({ plain, kv }));
