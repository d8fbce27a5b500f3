// When a collection's documents are, and the controls that choose a part of that time.

/** @import { Client, Doc, Subscription } from "../client.js" */
/** @import { Field } from "./fields.js" */
/** @import { Scope } from "./sources.js" */
/** @import { Span } from "./times.js" */
/** @import { Timeline } from "./suggest.js" */
/** @import { View } from "./view.js" */
import { find, html, setText } from "./dom.js";
import { allOf, hasTime } from "./filter.js";
import { toJson, valueAt } from "./json.js";
import {
  HOUR,
  bounds,
  lengthOf,
  now,
  periodName,
  rangeName,
  readRange,
  readTime,
} from "./times.js";

const LENGTHS = ["5m", "15m", "1h", "6h", "24h", "7d", "30d", "1y"];

export const localZone = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** Follows the earliest and the latest time among some documents. */
export class Extent {
  #client;
  #onChange;
  #key = "";
  /** @type {Subscription[]} */
  #subscriptions = [];
  /** @type {(number | undefined)[]} */
  #ends = [];
  #isLive = false;
  /** @type {Promise<unknown>} */
  #ready = Promise.resolve();

  /**
   * @param {Client} client
   * @param {() => void} onChange
   */
  constructor(client, onChange) {
    this.#client = client;
    this.#onChange = onChange;
  }

  /**
   * Gives the span as it is now, or nothing if no document has a time.
   * @param {string} collection
   * @param {Field} field
   * @param {Doc} filter
   * @returns {Promise<Span | undefined>}
   */
  async of(collection, field, filter) {
    const key = toJson([collection, field.path, filter]);
    if (key !== this.#key) {
      this.close();
      this.#key = key;
      const timed = allOf(filter, hasTime(field));
      this.#ready = Promise.all([0, 1].map((end) => this.#follow(collection, field, timed, end)));
    }
    await this.#ready;
    const [one, other] = this.#ends;
    if (one === undefined || other === undefined) return undefined;
    const [first, last] = [Math.min(one, other), Math.max(one, other)];
    // A log that falls silent is still live: its silence is the news.
    this.#isLive ||= Math.abs(now() - last) < HOUR;
    return { first, last, isLive: this.#isLive };
  }

  /**
   * @param {string} collection
   * @param {Field} field
   * @param {Doc} filter
   * @param {number} end 0 for the earliest.
   */
  #follow(collection, { path }, filter, end) {
    return new Promise((resolve, reject) => {
      const query = { filter, sort: end === 0 ? path : `-${path}`, limit: 1, debounce: 2000 };
      /** @param {Doc[]} docs */
      const take = ([doc]) => {
        const isNews = end in this.#ends;
        this.#ends[end] = readTime(valueAt(doc, path.split(".")))?.millis;
        if (isNews) this.#onChange();
        resolve(undefined);
      };
      /** @param {Error} error */
      const fail = (error) => {
        this.#key = "";
        reject(error);
      };
      this.#subscriptions.push(this.#client.subscribe(collection, query, take, fail));
    });
  }

  close() {
    for (const subscription of this.#subscriptions.splice(0)) subscription.close();
    this.#key = "";
    this.#ends = [];
    this.#isLive = false;
  }
}

/**
 * @param {HTMLSelectElement} select
 * @param {[value: string, name: string][]} options
 * @param {string} chosen
 */
function offer(select, options, chosen) {
  // Making them anew would close the list under the pointer.
  if (select.dataset.options !== toJson(options)) {
    select.dataset.options = toJson(options);
    select.replaceChildren(...options.map(([value, name]) => html("option", { value }, name)));
  }
  if (select.value !== chosen) select.value = chosen;
  select.hidden = options.length < 2;
}

export class TimeControls {
  /** @param {(change: Partial<View>) => void} go */
  constructor(go) {
    for (const key of ["range", "time", "zone"]) {
      const select = find("select", `choose-${key}`);
      select.onchange = () => go({ [key]: select.value, page: 1 });
    }
    find("button", "all-time").onclick = () => go({ range: "all" });
  }

  hide() {
    find("div", "when").hidden = true;
    setText(find("span", "period"), "");
  }

  /**
   * @param {Timeline} timeline
   * @param {Field[]} candidates The fields that hold times.
   * @param {string} chosen
   * @param {string} zone
   */
  show({ field, span }, candidates, chosen, zone) {
    const useful = LENGTHS.filter((text) => lengthOf(text) > field.grain);
    const shorter = useful.filter((text) => lengthOf(text) < span.last - span.first);
    // The last hour of data from 2018 is empty, so there a range ends where the data does.
    const lengths = span.isLive ? useful : shorter.map((text) => `final ${text}`);
    const ranges = [...new Set([...lengths, "all", chosen])].flatMap((text) => {
      const range = readRange(text);
      return range ? [/** @type {[string, string]} */ ([text, rangeName(range, zone)])] : [];
    });
    offer(find("select", "choose-range"), ranges, chosen);
    offer(
      find("select", "choose-time"),
      candidates.map(({ path, name }) => [path, `by ${name}`]),
      field.path,
    );
    const zones = [...new Set([localZone, "UTC", zone])];
    offer(
      find("select", "choose-zone"),
      zones.map((name) => [name, name.replaceAll("_", " ")]),
      zone,
    );
    find("div", "when").hidden = false;
  }

  /** @param {Scope} scope */
  showPeriod({ range, timeline, filtered, zone }) {
    const span = filtered ?? timeline?.span;
    if (!span) return;
    const period = range.kind === "between" ? "" : periodName(bounds(range, span), zone);
    setText(find("span", "period"), period);
  }
}
