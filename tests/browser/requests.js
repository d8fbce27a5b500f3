// A made-up request log.

const ROUTES = [
  "/api/search",
  "/api/items",
  "/",
  "/api/cart",
  "/login",
  "/api/checkout",
  "/health",
];
const USUAL_MS = [120, 35, 12, 55, 90, 260, 2];
const REGIONS = ["eu-west", "us-east", "ap-south"];

let seed = 7;
const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
const skewed = (count) => Math.floor(random() ** 1.7 * count);

/** One request. `strain`, from 0 to 1, makes it slower and likelier to fail. */
export function request(millis, strain = 0) {
  const route = skewed(ROUTES.length);
  const failed = random() < 0.004 + strain * 0.08;
  return {
    at: new Date(millis).toISOString(),
    method: route === 3 || route === 5 ? "POST" : "GET",
    route: ROUTES[route],
    status: failed ? 500 : random() < 0.9 ? 200 : [304, 404, 401][skewed(3)],
    ms: Math.round(USUAL_MS[route] * (0.5 + random() + random() ** 12 * 4) * (1 + strain * 2)),
    bytes: 200 + Math.floor(random() ** 3 * 40_000),
    client: { region: REGIONS[skewed(3)], ip: `203.0.113.${skewed(250)}` },
  };
}

/** So many minutes of requests up to `end`, with a rush a third of an hour before it. */
export function requests(minutes, perMinute, end = Date.now()) {
  const all = [];
  for (let at = end - minutes * 60_000; at < end;) {
    const strain = Math.exp(-(((end - at) / 60_000 - 20) ** 2) / 18);
    all.push(request(Math.round(at), strain));
    at += (random() * 120_000) / perMinute / (1 + strain + 0.15 * Math.sin(at / 400_000));
  }
  return all;
}

export const asLines = (docs) => docs.map((doc) => `${JSON.stringify(doc)}\n`).join("");
