// A page's tiles and charts, and the dialog that adds and changes them.

/** @import { Gestures } from "./plot.js" */
/** @import { Scope } from "./sources.js" */
/** @import { Widget } from "./spec.js" */
import { Card } from "./card.js";
import { arrange, askTwice, attempt, find, html, rove, setText } from "./dom.js";
import { parseOrText, toJson, toText } from "./json.js";
import { sourceOf } from "./sources.js";
import { MAX_WIDGETS, mistakeIn } from "./spec.js";

const INPUTS = ["title", "field", "p", "by", "every", "filter", "range"];

/** @param {string} key */
const input = (key) => find("input", `widget-${key}`);

/** Leaves in the dialog only what the chosen chart takes. */
function adjustForm() {
  const [show, of] = [find("select", "widget-show").value, find("select", "widget-of").value];
  input("field").disabled = of === "count";
  input("p").disabled = of !== "percentile";
  input("by").disabled = show === "tile";
  input("by").required = show !== "line";
  input("every").disabled = show !== "line" && show !== "columns";
  input("every").placeholder =
    show === "line" ? "automatic, or 1m, 1h, 1d, 1mo" : "automatic, or 10";
}

/** @param {any} widget */
function fillForm(widget) {
  find("select", "widget-show").value = widget?.show;
  find("select", "widget-of").value = widget?.of;
  for (const key of INPUTS) input(key).value = [widget?.[key]].flat().map(toText).join(", ");
  input("p").value ||= "95";
  adjustForm();
}

/** @returns {Widget} */
function readForm() {
  /** @param {string} key */
  const text = (key) => (!input(key).disabled && input(key).value.trim()) || undefined;
  const ranks = text("p")
    ?.split(/[\s,]+/)
    .map(parseOrText);
  const every = text("every");
  return {
    title: text("title"),
    show: /** @type {Widget["show"]} */ (find("select", "widget-show").value),
    of: /** @type {Widget["of"]} */ (find("select", "widget-of").value),
    field: text("field"),
    p: ranks?.length === 1 ? ranks[0] : ranks,
    by: text("by"),
    every: every && parseOrText(every),
    filter: text("filter"),
    range: text("range"),
  };
}

export class Widgets {
  #gestures;
  #change;
  /** @type {unknown[]} */
  #widgets = [];
  /** @type {Scope | undefined} */
  #scope;
  /** @type {Map<string, Card>} */
  #cards = new Map();
  #dialog = find("dialog", "widget");

  /**
   * @param {Gestures} gestures
   * @param {(widgets: unknown[] | null) => Promise<unknown>} change `null` asks for the suggestions.
   */
  constructor(gestures, change) {
    this.#gestures = gestures;
    this.#change = change;
    this.#dialog.addEventListener("change", adjustForm);
    find("button", "add-widget").onclick = () => this.#edit(undefined);
    rove(find("div", "widgets"), ".roving");
  }

  clear() {
    for (const card of this.#cards.values()) card.close();
    this.#cards.clear();
    this.#scope = undefined;
    for (const id of ["tiles", "charts"]) find("section", id).replaceChildren();
  }

  /**
   * @param {unknown[]} widgets
   * @param {Scope} scope
   */
  show(widgets, scope) {
    if (scope.fields !== this.#scope?.fields) {
      const options = scope.fields.map(({ path }) => html("option", { value: path }));
      find("datalist", "paths").replaceChildren(...options);
    }
    this.#widgets = widgets;
    this.#scope = scope;
    const old = this.#cards;
    this.#cards = new Map();
    for (const widget of widgets.slice(0, MAX_WIDGETS)) {
      const key = toJson(widget);
      if (this.#cards.has(key)) continue;
      const card = old.get(key) ?? new Card(widget, this.#gestures, () => this.#edit(key));
      this.#cards.set(key, card);
      old.delete(key);
    }
    for (const card of old.values()) card.close();
    const cards = [...this.#cards.values()];
    arrange(
      find("section", "tiles"),
      cards.flatMap((card) => (card.isTile ? card.element : [])),
    );
    arrange(
      find("section", "charts"),
      cards.flatMap((card) => (card.isTile ? [] : card.element)),
    );
    for (const card of cards) card.follow(scope);
  }

  /** @param {string | undefined} key The chart as JSON, or nothing for a new one. */
  #edit(key) {
    const isNew = key === undefined;
    const position = () => this.#widgets.findIndex((widget) => toJson(widget) === key);
    // The list is taken when the dialog ends, so that what others did to it meanwhile stays.
    const others = () => {
      if (isNew) return this.#widgets;
      if (position() < 0)
        throw new Error("this chart was changed meanwhile; close, and open it again");
      return this.#widgets.toSpliced(position(), 1);
    };
    fillForm(isNew ? { show: "bars", of: "count" } : this.#widgets[position()]);
    input("place").value = input("place").defaultValue = String(
      (isNew ? this.#widgets.length : position()) + 1,
    );
    setText(find("h2", "widget-heading"), isNew ? "Add a tile or a chart" : "Change the chart");
    setText(find("button", "widget-submit"), isNew ? "Add" : "Apply");
    setText(find("p", "widget-error"), "");
    const reset = find("button", "widget-reset");
    reset.hidden = !isNew;
    askTwice(reset, "Start over", () => attempt(this.#dialog, () => this.#change(null)));
    find("button", "widget-remove").hidden = isNew;
    find("button", "widget-remove").onclick = () =>
      attempt(this.#dialog, async () => this.#change(others()));
    this.#dialog.onsubmit = (event) => {
      event.preventDefault();
      attempt(this.#dialog, async () => {
        const widget = readForm();
        const mistake = mistakeIn(widget);
        if (mistake) throw new Error(mistake);
        if (this.#scope) await sourceOf(widget, this.#scope);
        if (others().length >= MAX_WIDGETS)
          throw new Error(`a page has up to ${MAX_WIDGETS} charts`);
        await this.#change(others().toSpliced(input("place").valueAsNumber - 1, 0, widget));
      });
    };
    this.#dialog.showModal();
  }
}
