// One tile or chart: a live group over the documents that pass the filters.

/** @import { Doc, Subscription } from "../client.js" */
/** @import { Draw } from "./charts.js" */
/** @import { Gestures } from "./plot.js" */
/** @import { Scope, Source } from "./sources.js" */
/** @import { Widget } from "./spec.js" */
import { CHARTS } from "./charts.js";
import { html, oncePerPaint, setText, showMessage } from "./dom.js";
import { figure, toJson } from "./json.js";
import { Plot } from "./plot.js";
import { sourceOf } from "./sources.js";
import { mistakeIn, titleOf } from "./spec.js";
import { format, rangeName, readRange, readTime } from "./times.js";

export class Card {
  /** @type {Widget} */
  #widget;
  #mistake;
  #gestures;
  #title = html("h2");
  #note = html("small");
  #body = html("div");
  #editor;
  /** @type {Draw | undefined} */
  #draw;
  /** @type {Plot | undefined} */
  #plot;
  /** @type {Subscription[]} */
  #subscriptions = [];
  /** Counts the calls of `follow`, so that a slow one does not undo a later one. */
  #turn = 0;
  /** What is subscribed to. */
  #key = "";
  /** @type {Source | undefined} */
  #source;
  /** @type {{rows?: Doc[], total?: unknown}} */
  #result = {};
  /** What the chart's own filter and range are. */
  #limits = /** @type {(string | undefined)[]} */ ([]);
  #paint = oncePerPaint(() => this.#paintNow());

  /**
   * @param {any} written
   * @param {Gestures} gestures
   * @param {() => void} edit
   */
  constructor(written, gestures, edit) {
    this.#mistake = mistakeIn(written);
    this.#widget = written;
    this.#gestures = gestures;
    this.#editor = html("button", { class: "quiet roving", tabindex: -1, onclick: edit }, "⋯");
    this.isTile = written?.show === "tile";
    const show = this.#mistake ? "" : written.show;
    this.#body.className = `body ${show}`;
    const header = html("header", {}, this.#title, this.#note, this.#editor);
    const classes = `card widget ${show === "line" ? "wide" : ""}`;
    this.element = html("article", { class: classes }, header, this.#body);
  }

  /**
   * Subscribes anew if the scope makes this another query.
   * @param {Scope} scope
   */
  async follow(scope) {
    const turn = ++this.#turn;
    this.#label(scope);
    try {
      if (this.#mistake) throw new Error(this.#mistake);
      const source = await sourceOf(this.#widget, scope);
      if (turn !== this.#turn) return;
      this.#source = source;
      const key = toJson([scope.collection, source.query]);
      if (key === this.#key) return this.#paint();
      this.#unsubscribe();
      this.#key = key;
      this.#subscribe(source, scope);
    } catch (error) {
      if (turn === this.#turn) this.#fail(error);
    }
  }

  close() {
    this.#turn += 1;
    this.#unsubscribe();
    this.#clear();
  }

  /** @param {Scope} scope */
  #label({ fields, zone }) {
    let title = `Not a chart: ${toJson(this.#widget)}`;
    if (!this.#mistake) {
      const { show, of, filter, range: text = "" } = this.#widget;
      const range = readRange(text);
      const when = range && rangeName(range, zone);
      const isOnlyWhen = show === "tile" && of === "count" && !this.#widget.title;
      const nameOf = (/** @type {string} */ path) =>
        fields.find((field) => field.path === path)?.name ?? path;
      title = (isOnlyWhen && when) || titleOf(this.#widget, nameOf);
      this.#limits = [filter, title === when ? undefined : when];
    }
    setText(this.#title, title);
    this.#title.title = this.element.ariaLabel = title;
    this.#editor.ariaLabel = `Edit ${title}`;
  }

  /**
   * @param {Source} source
   * @param {Scope} scope
   */
  #subscribe({ query, whole }, { client, collection }) {
    const fail = (/** @type {Error} */ error) => this.#fail(error);
    /** @param {{rows?: Doc[], total?: unknown}} part */
    const take = (part) => {
      Object.assign(this.#result, part);
      this.#paint();
    };
    this.element.ariaBusy = "true";
    // A tile's history belongs to one filter.
    if (this.isTile) this.#draw = undefined;
    this.#subscriptions.push(client.subscribe(collection, query, (rows) => take({ rows }), fail));
    if (!whole) return;
    this.#subscriptions.push(
      client.subscribe(collection, whole, ([group]) => take({ total: group?.value ?? 0 }), fail),
    );
  }

  #paintNow() {
    const { rows: all, total } = this.#result;
    if (!all || !this.#source) return;
    const rows = all.slice(0, this.#source.most);
    const { show, of, by = "" } = this.#widget;
    const curves = this.#source.curves?.(rows);
    const groups =
      all.length === this.#source.query.limit ? `over ${figure(all.length - 1)}` : all.length;
    const cut =
      all.length > rows.length && `${curves ? "first" : "top"} ${figure(rows.length)} of ${groups}`;
    const note = [...this.#limits, this.#source.note, curves?.note, cut]
      .filter(Boolean)
      .join(" · ");
    setText(this.#note, note);
    this.#note.title = note;
    this.element.ariaBusy = null;

    if (show !== "tile" && (curves?.xs ?? rows).length === 0) {
      this.#clear();
      this.#body.replaceChildren(html("p", { class: "empty" }, "No documents match."));
    } else if (curves) {
      if (this.#plot) this.#plot.draw(curves);
      else this.#plot = new Plot(this.#body, curves, this.#gestures);
    } else if (show !== "line" && show !== "columns") {
      if (!this.#draw) this.#body.replaceChildren();
      this.#draw ??= CHARTS[show](this.#body, (value) => this.#gestures.pick({ path: by, value }));
      const isZero = rows.length === 0 && ["count", "sum", "count_distinct"].includes(of);
      const { zone } = this.#source;
      const time = readTime(rows[0]?.value);
      if (zone && time) this.#draw([{ value: format("dateAndMinute", zone).format(time.millis) }]);
      else this.#draw(isZero ? [{ value: 0 }] : rows, total);
    }
  }

  /** @param {unknown} error */
  #fail(error) {
    this.#unsubscribe();
    this.#clear();
    this.element.ariaBusy = null;
    const line = html("p", { class: "error" });
    showMessage(line, error);
    this.#body.replaceChildren(line);
  }

  #clear() {
    this.#plot?.close();
    this.#plot = this.#draw = undefined;
  }

  #unsubscribe() {
    for (const subscription of this.#subscriptions.splice(0)) subscription.close();
    this.#key = "";
    this.#result = {};
  }
}
