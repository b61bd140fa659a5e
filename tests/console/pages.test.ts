import { expect, test } from "vitest";
import { openConsole, startBrowser } from "../support/browser.ts";
import { describeWith } from "../support/needs.ts";
import { madeUpFleet } from "./fleet.ts";
import { LOOKS, tour } from "./tour.ts";

describeWith(["chromium-headless-shell", "openssl"], "the console's pages", () => {
  test("pass axe and fit the window, wide and light, and narrow and dark", async () => {
    const [fleet, browser] = await Promise.all([madeUpFleet(), startBrowser()]);
    const tab = await openConsole(browser, fleet.url);
    const { page } = tab;
    const texts = {};
    for await (const name of tour(tab, fleet)) {
      for (const { width, colorScheme } of [LOOKS.at(0), LOOKS.at(-1)]) {
        await page.setViewportSize({ width, height: 720 });
        await page.emulateMedia({ colorScheme });
        expect.soft(await tab.violations(), `${name} at ${width}`).toEqual([]);
        expect
          .soft(await page.evaluate("document.body.scrollWidth"), name)
          .toBeLessThanOrEqual(width);
      }
      texts[name] = await tab.text();
    }
    expect(texts.overview).toMatch(
      /Allowed\s+[\d,]{5,}\s+Denied\s+[1-9]\d+\s+Unavailable\s+0\s+Throttled\s+3\s/,
    );
    expect(texts.overview).toMatch(/pmup-8\s+Unknown device/);
    expect(texts.overview).toMatch(/pump-house\s+Silent/);
    expect(texts.overview).toMatch(/north-hall[^P]*Pushed\s+Right\s+2.4 MB/);
    expect(texts.overview).toMatch(
      /Polling\s+Behind\s+by 1,840 entries, 3 min\s+the socket could not be opened\s+3 h ahead\s+64.0 MB/,
    );
    expect(texts.overview).toMatch(/1,204\s+Preload: complete, 1,180 members/);
    expect(texts.overview).toMatch(
      /310\s+Not all preloaded\s+Preload: downloading, 250 members, 4 left out/,
    );
    expect(texts.overview).not.toMatch(/north-hall\s+Silent/);
    expect(texts.overview).toMatch(/old-mill\s+Not guarded\s+In shadow mode.*incomplete: 12 /);
    expect(texts.overview).toMatch(/meter-204\s+publish\s+legacy\/power\s+Refuse\s+no right/);
    expect(texts.overview).toMatch(/boiler-2\s+in 3 days\s+chiller-1\s+in 12 days/);
    expect(texts.devices).toMatch(/boiler-2\s+Active\s+4 minutes ago/);
    expect(texts.overview).toMatch(
      /sensor-90\s+Unknown CA\s+Serial number 7719, issued by CN=Line 2,O=Acme/,
    );
    expect(texts.overview).toMatch(/gauge-5\s+Device's clock ahead\s+Detail: iat is \d.* ahead/);
    expect(texts.overview).toMatch(
      /Line 1,O=Acme \(key \w{8}\) ends soon.*CRL that is out of date/s,
    );
    expect(texts.authorities).toMatch(
      /line-1 CA ends soon CRL out of date\s+Open\s+in 20 days\s+9 days ago/,
    );
    expect(texts.authority).toMatch(/3 listed, issued 9 days ago\s+Next due 2 days ago/);
    expect(texts.authority).not.toMatch(/pump-7|gauge-5/);
    expect(texts["enrolled-device"]).toMatch(/Serial number 4098.*Authority\s+line-1/s);
    expect(texts["key-device"]).toMatch(/Audience\s+plant-7.*ES256\s+No end.*EdDSA\s+in 1 year/s);
    expect(tab.faults).toEqual([]);
  }, 120_000);
});
