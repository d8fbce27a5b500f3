// Takes the dashboard's picture: `node screenshot.js [light|dark] [PATH]`.

import { resolve } from "node:path";
import { asLines, requests } from "./requests.js";
import { Server, eventually, launch } from "./support.js";

const [colorScheme = "light", path = resolve(import.meta.dirname, "../../docs/dashboard.png")] =
  process.argv.slice(2);

const server = new Server(asLines(requests(90, 300)), [], "requests.jsonl");
const browser = await launch();
try {
  await server.start();
  const viewport = { width: 1360, height: 984 };
  const page = await browser.newPage({ viewport, colorScheme, locale: "en-US" });
  page.setDefaultTimeout(120_000);
  await page.goto(server.url);
  await eventually(() => page.locator(".uplot").count(), 2);
  await eventually(() => page.locator("[aria-busy]").count(), 0);
  await page
    .locator(".u-over")
    .last()
    .hover({ position: { x: 70, y: 60 } });
  await page.screenshot({ path, animations: "disabled" });
} finally {
  await browser.close();
  await server.remove();
}
