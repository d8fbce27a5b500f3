// The saved dashboards, and the places that hold rows with their live counts.

/** @import { Client, Subscription } from "../client.js" */
/** @import { View } from "./view.js" */
import { arrange, find, html, rove, setText } from "./dom.js";
import { figure, parseOrText } from "./json.js";
import { linkTo, remembered } from "./view.js";

/** Each count is a subscription, and loads its collection. */
const MAX_COUNTED = 100;

export class Sidebar {
  #client;
  /** @type {Map<string, {item: HTMLElement, link: HTMLElement, counting?: Subscription}>} */
  #entries = new Map();
  /** @type {Map<string, HTMLElement>} */
  #dashboards = new Map();

  /** @param {Client} client */
  constructor(client) {
    this.#client = client;
    rove(find("nav", "places"), "a");
  }

  /**
   * Each link leads back to the charts that were last shown there.
   * @param {string} title Of the database.
   * @param {string[]} names
   * @param {string[]} dashboards
   * @param {View} view
   */
  show(title, names, dashboards, view) {
    const keyOf = (/** @type {Partial<View>} */ place) => `rilldb charts ${title} ${linkTo(place)}`;
    const here = view.dashboard ? { dashboard: view.dashboard } : { collection: view.collection };
    remembered(
      "sessionStorage",
      keyOf(here),
      new URLSearchParams(location.hash.slice(1)).get("charts") ?? "",
    );
    /** @type {(link: Element, place: Partial<View>) => void} */
    const point = (link, place) => {
      const charts = parseOrText(remembered("sessionStorage", keyOf(place)) ?? "");
      link.setAttribute(
        "href",
        linkTo({ ...place, charts: Array.isArray(charts) ? charts : null }),
      );
      link.ariaCurrent = keyOf(place) === keyOf(here) ? "page" : null;
    };

    const old = this.#dashboards;
    this.#dashboards = new Map();
    for (const dashboard of dashboards) {
      const item =
        old.get(dashboard) ??
        html("li", {}, html("a", { tabindex: -1 }, html("span", {}, dashboard)));
      point(item.children[0], { dashboard });
      this.#dashboards.set(dashboard, item);
    }
    arrange(find("ul", "dashboards"), [...this.#dashboards.values()]);
    find("h2", "dashboards-heading").hidden = dashboards.length === 0;

    const listed = new Set(names);
    for (const [name, { counting }] of this.#entries) {
      if (listed.has(name)) continue;
      counting?.close();
      this.#entries.delete(name);
    }
    const items = names.map((name) => {
      const { item, link } = this.#entries.get(name) ?? this.#add(name);
      point(link, { collection: name });
      return item;
    });
    arrange(find("ul", "collections"), items);
  }

  /** @param {string} name */
  #add(name) {
    const count = html("span", { class: "count" });
    const link = html("a", { tabindex: -1, title: name }, html("span", {}, name), count);
    const counting =
      this.#entries.size < MAX_COUNTED
        ? this.#client.subscribeCount(
            name,
            { debounce: 250 },
            (number) => setText(count, figure(number)),
            (error) => Object.assign(count, { textContent: "?", title: error.message }),
          )
        : undefined;
    const entry = { item: html("li", {}, link), link, counting };
    this.#entries.set(name, entry);
    return entry;
  }
}
