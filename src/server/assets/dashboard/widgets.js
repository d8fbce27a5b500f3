// Tiles and charts: each is a live group over the documents that pass the filter.

/** @import { Client, Doc, Subscription } from "../client.js" */
/** @import { Field } from "./fields.js" */
/** @import { Widget } from "./view.js" */
import { CHARTS } from "./charts.js";
import { arrange, find, html, oncePerPaint, setText } from "./dom.js";
import { figure, toJson } from "./json.js";

/**
 * @typedef {object} Actions
 * @property {(widgets: Widget[]) => void} change
 * @property {(path: string, value: unknown) => void} pick
 */

const MOST_GROUPS = { tile: 1, bars: 6, ring: 6, columns: 40 };
const MEASURES = {
  sum: "Total",
  average: "Average",
  min: "Lowest",
  max: "Highest",
  count_distinct: "Distinct",
};
const DEBOUNCE_MS = 100;

/** @param {Widget} widget */
function titleOf({ show, of, field, by }) {
  const measure = of === "count" ? "Documents" : `${MEASURES[of]} ${field}`;
  return show === "tile" ? measure : `${measure} by ${by}`;
}

/**
 * A first view of a collection: averages of its numbers, and counts by the fields whose values repeat.
 * @param {Field[]} fields
 * @returns {Widget[]}
 */
export function suggest(fields) {
  const useful = fields.filter(({ path }) => !/(^|[._$])id$|[a-z]Id$/.test(path));
  const numbers = useful.filter(({ kind }) => kind === "number").slice(0, 3);
  const categories = useful
    .filter(({ kind }) => ["string", "boolean", "number"].includes(kind))
    .filter(({ values, count }) => values.size > 1 && values.size <= Math.min(24, count / 2))
    .slice(0, 3);
  const ring = categories.find(
    ({ kind, values }) => kind !== "number" && values.size <= MOST_GROUPS.ring,
  );
  /** @type {(field: Field) => Widget["show"]} */
  const show = (field) => (field === ring ? "ring" : field.kind === "number" ? "columns" : "bars");
  return [
    { show: "tile", of: "count" },
    ...numbers.map(
      ({ path }) => /** @type {Widget} */ ({ show: "tile", of: "average", field: path }),
    ),
    ...categories.map(
      (field) => /** @type {Widget} */ ({ show: show(field), of: "count", by: field.path }),
    ),
  ];
}

class Card {
  #widget;
  #pick;
  #body;
  #note = html("small");
  /** @type {ReturnType<import("./charts.js").Chart> | undefined} */
  #draw;
  /** @type {Subscription[]} */
  #subscriptions = [];
  #source = "";

  /**
   * @param {Widget} widget
   * @param {(key: unknown) => void} pick
   * @param {() => void} remove
   */
  constructor(widget, pick, remove) {
    this.#widget = widget;
    this.#pick = pick;
    const title = titleOf(widget);
    const closer = html(
      "button",
      { class: "quiet", "aria-label": `Remove ${title}`, onclick: remove },
      "×",
    );
    const header = html("header", {}, html("h2", { title }, title), this.#note, closer);
    this.#body = html("div", { class: widget.show });
    this.element = html(
      "article",
      { class: "card widget", "aria-label": title },
      header,
      this.#body,
    );
  }

  /**
   * @param {Client} client
   * @param {string} collection
   * @param {Doc} filter
   */
  follow(client, collection, filter) {
    const source = toJson([collection, filter]);
    if (source === this.#source) return;
    this.close();
    this.#source = source;
    const { show, of, field, by } = this.#widget;
    const measure = of === "count" ? { count: "value" } : { [of]: { value: field } };
    const all = { filter, group: measure, debounce: DEBOUNCE_MS };
    const grouped = { ...all, group: { ...measure, by } };
    const limit = MOST_GROUPS[show];

    // A tile's history belongs to one filter.
    if (show === "tile") this.#draw = undefined;
    /** @type {unknown} */
    let total;
    let arrived = false;
    const paint = oncePerPaint(() => {
      if (!arrived || this.#source !== source) return;
      if (!this.#draw) this.#body.replaceChildren();
      this.#draw ??= CHARTS[show](this.#body, this.#pick);
      const isZero =
        show === "tile" &&
        live.rows.length === 0 &&
        ["count", "sum", "count_distinct"].includes(of);
      this.#draw(isZero ? [{ value: 0 }] : live.rows, total);
    });
    /** @param {Error} error */
    const fail = (error) => {
      this.#draw = undefined;
      this.#body.replaceChildren(html("p", { class: "error" }, error.message));
    };
    const query =
      show === "tile" ? all : { ...grouped, sort: show === "columns" ? "_id" : "-value", limit };
    const live = client.subscribe(
      collection,
      query,
      () => {
        arrived = true;
        paint();
      },
      fail,
    );
    this.#subscriptions.push(live);
    if (show === "tile") return;

    const which = show === "columns" ? "first" : "top";
    /** @param {number} count */
    const note = (count) =>
      setText(this.#note, count > limit ? `${which} ${limit} of ${figure(count)}` : "");
    this.#subscriptions.push(client.subscribeCount(collection, grouped, note, fail));
    if (show !== "ring" || !["count", "sum"].includes(of)) return;
    const whole = client.subscribe(
      collection,
      all,
      ([group]) => {
        total = group?.value ?? 0;
        paint();
      },
      fail,
    );
    this.#subscriptions.push(whole);
  }

  close() {
    this.#source = "";
    for (const subscription of this.#subscriptions.splice(0)) subscription.close();
  }
}

export class Widgets {
  #client;
  #actions;
  /** @type {Widget[]} */
  #widgets = [];
  /** @type {Map<string, Card>} */
  #cards = new Map();

  /**
   * @param {Client} client
   * @param {Actions} actions
   */
  constructor(client, actions) {
    this.#client = client;
    this.#actions = actions;

    const dialog = find("dialog", "widget");
    const [show, of] = [find("select", "widget-show"), find("select", "widget-of")];
    const [field, by] = [find("input", "widget-field"), find("input", "widget-by")];
    const adjust = () => {
      field.disabled = of.value === "count";
      by.disabled = show.value === "tile";
    };
    adjust();
    dialog.addEventListener("change", adjust);
    find("button", "add-widget").addEventListener("click", () => dialog.showModal());
    dialog.addEventListener("submit", (event) => {
      event.preventDefault();
      const [measured, key] = [field, by].map((input) =>
        input.disabled ? undefined : input.value.trim(),
      );
      const widget = /** @type {Widget} */ ({
        show: show.value,
        of: of.value,
        field: measured,
        by: key,
      });
      dialog.close();
      actions.change([...this.#widgets, widget]);
    });
  }

  /** @param {Field[]} fields */
  reset(fields) {
    this.show([], "", {});
    find("datalist", "paths").replaceChildren(
      ...fields.map(({ path }) => html("option", { value: path })),
    );
  }

  /**
   * @param {Widget[]} widgets
   * @param {string} collection
   * @param {Doc} filter
   */
  show(widgets, collection, filter) {
    const wanted = new Map(widgets.map((widget) => [toJson(widget), widget]));
    this.#widgets = [...wanted.values()];
    for (const [key, card] of this.#cards) {
      if (wanted.has(key)) continue;
      card.close();
      this.#cards.delete(key);
    }
    const [tiles, charts] = /** @type {HTMLElement[][]} */ ([[], []]);
    for (const [key, widget] of wanted) {
      const remove = () => {
        find("button", "add-widget").focus();
        this.#actions.change(this.#widgets.filter((other) => toJson(other) !== key));
      };
      const card =
        this.#cards.get(key) ??
        new Card(widget, (value) => this.#actions.pick(widget.by ?? "", value), remove);
      this.#cards.set(key, card);
      card.follow(this.#client, collection, filter);
      (widget.show === "tile" ? tiles : charts).push(card.element);
    }
    arrange(find("section", "tiles"), tiles);
    arrange(find("section", "charts"), charts);
  }
}
