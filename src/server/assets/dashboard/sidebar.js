// The list of collections, with live counts.

/** @import { Client, Subscription } from "../client.js" */
import { arrange, find, html, setText } from "./dom.js";
import { figure } from "./json.js";
import { linkTo } from "./view.js";

/** Each count is a subscription, and loads its collection. */
const MAX_COUNTED = 100;

export class Sidebar {
  #client;
  /** @type {Map<string, {item: HTMLElement, link: HTMLElement, counting?: Subscription}>} */
  #entries = new Map();

  /** @param {Client} client */
  constructor(client) {
    this.#client = client;
  }

  /**
   * @param {string[]} names
   * @param {string} chosen
   */
  show(names, chosen) {
    const listed = new Set(names);
    for (const [name, { counting }] of this.#entries) {
      if (listed.has(name)) continue;
      counting?.close();
      this.#entries.delete(name);
    }
    const items = names.map((name) => {
      const { item, link } = this.#entries.get(name) ?? this.#add(name);
      link.ariaCurrent = name === chosen ? "page" : null;
      return item;
    });
    arrange(find("ul", "collections"), items);
  }

  /** @param {string} name */
  #add(name) {
    const count = html("span", { class: "count" });
    const link = html("a", { href: linkTo({ collection: name }) }, html("span", {}, name), count);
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
