// Takes the dashboard's picture: `node screenshot.js [light|dark] [PATH]`.

import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Server, launch } from "./support.js";

const [colorScheme = "light", path = resolve(import.meta.dirname, "../../docs/dashboard.png")] =
  process.argv.slice(2);

let seed = 7;
const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
const skewed = (items) => items[Math.floor(random() ** 1.7 * items.length)];

const TEAS = ["Sencha", "Assam", "Oolong", "Earl Grey", "Jasmine", "Rooibos", "Darjeeling"];
const CITIES = ["Lisbon", "Osaka", "Toronto", "Nairobi", "Oslo", "Lima"];
const order = (id) => ({
  id,
  status: skewed(["delivered", "shipped", "packed", "new"]),
  city: skewed(CITIES),
  tea: skewed(TEAS),
  boxes: 1 + Math.floor(random() * 4 + random() * 3 + random() ** 3 * 6),
  revenue: Math.round(800 + random() ** 2 * 12_000) / 100,
  paid: random() > 0.15,
  tags: ["gift", "express", "repeat"].filter(() => random() > 0.55),
});
const numbered = (length, make) => Array.from({ length }, (_, at) => make(at + 1));
const contents = {
  customers: numbered(4812, (id) => ({ id })),
  orders: numbered(99_970, order),
  teas: TEAS.map((id) => ({ id })),
};
const charts = JSON.stringify([
  { show: "tile", of: "count" },
  { show: "tile", of: "sum", field: "revenue" },
  { show: "tile", of: "sum", field: "boxes" },
  { show: "ring", of: "count", by: "status" },
  { show: "columns", of: "count", by: "boxes" },
  { show: "bars", of: "sum", field: "boxes", by: "city" },
]);

const [server, browser] = [new Server(contents, [], "shop.json"), await launch()];
try {
  await server.start();
  const viewport = { width: 1280, height: 800 };
  const page = await browser.newPage({ viewport, colorScheme, locale: "en-US" });
  page.setDefaultTimeout(120_000);
  const view = new URLSearchParams({ collection: "orders", sort: "-id", charts });
  await page.goto(`${server.url}/#${view}`);
  await page.locator(".bars .mark").first().waitFor();

  contents.teas.push({ id: "Matcha" });
  server.write(contents);
  await page.locator("#notices li").waitFor();
  for (let id = 99_971; id <= 100_000; id++) {
    await server.request("POST", "/api/orders", order(id));
    await sleep(120);
  }
  await sleep(1500);
  await server.request("PATCH", "/api/orders/99997", { tea: "Matcha" });
  await page.locator("td.flash").first().waitFor();
  await page.evaluate(() => {
    for (const animation of document.querySelector("tbody").getAnimations({ subtree: true })) {
      animation.pause();
      animation.currentTime = 0;
    }
  });
  await server.request("POST", "/save");
  await page.getByText("Live · saved").waitFor();
  await sleep(500);
  await page.screenshot({ path });
} finally {
  await browser.close();
  await server.remove();
}
