// Writes docs/console.png. Given a folder, it writes every page there, in each width and scheme.
import { join } from "node:path";
import { ROOT } from "../../infra/scripts/install.js";
import { ADMIN_KEY } from "../support/app.ts";
import { openConsole, startBrowser } from "../support/browser.ts";
import { closeScope, openScope } from "../support/cleanup.ts";
import { madeUpFleet } from "./fleet.ts";
import { LOOKS, tour } from "./tour.ts";

const [folder] = process.argv.slice(2);
openScope();
try {
  const [fleet, browser] = [await madeUpFleet(), await startBrowser()];
  const viewport = { width: 1100, height: 1060 };
  const tab = await openConsole(browser, fleet.url, { viewport, timezoneId: "UTC" });
  const { page } = tab;
  if (folder) {
    for await (const name of tour(tab, fleet)) {
      for (const { width, colorScheme } of LOOKS) {
        await page.setViewportSize({ width, height: 720 });
        await page.emulateMedia({ colorScheme });
        const path = join(folder, `${name}-${width}-${colorScheme}.png`);
        await page.screenshot({ path, fullPage: true });
      }
    }
  } else {
    await tab.signIn(ADMIN_KEY);
    for (const text of ["Wrong password", "Silent", "boiler-2"]) await tab.shows(text);
    await page.getByText("Counting…").waitFor({ state: "detached" });
    await page.screenshot({ path: join(ROOT, "docs", "console.png"), fullPage: true });
  }
} finally {
  await closeScope();
}
