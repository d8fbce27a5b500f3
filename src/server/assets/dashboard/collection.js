// The page of one collection: it turns the view into subscriptions, and gestures into views.

/** @import { Client, Doc, Subscription } from "../client.js" */
/** @import { Field } from "./fields.js" */
/** @import { View } from "./view.js" */
import { find, messageOf, oncePerPaint, setText } from "./dom.js";
import { Editor, storeEdit } from "./editor.js";
import { survey } from "./fields.js";
import { toFilter, toggled } from "./filter.js";
import { figure, toJson } from "./json.js";
import { Table } from "./table.js";
import { currentView, linkTo } from "./view.js";
import { Widgets, suggest } from "./widgets.js";

const SAMPLE_SIZE = 200;
const TYPING_PAUSE_MS = 250;

/**
 * The next sort after a click on a column: ascending, descending, none.
 * @param {string} sort
 * @param {string} key
 * @param {boolean} add Whether the other keys stay.
 */
function cycled(sort, key, add) {
  const keys = sort.split(",").filter(Boolean);
  const next = keys.includes(key) ? `-${key}` : keys.includes(`-${key}`) ? "" : key;
  if (!add) return next;
  const changed = keys.map((other) => (other === key || other === `-${key}` ? next : other));
  return (next === key ? [...keys, key] : changed).filter(Boolean).join(",");
}

export class CollectionPage {
  readOnly = false;
  #client;
  #table;
  #widgets;
  #input = find("input", "filter");
  #view = currentView();
  /**
   * Unknown until a sample has come.
   * @type {Field[] | undefined}
   */
  #fields;
  /** @type {number | undefined} */
  #total;
  /** @type {Map<string, {key: string, subscription: Subscription}>} */
  #following = new Map();
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #typing;

  /** @param {Client} client */
  constructor(client) {
    this.#client = client;
    this.#view.collection = "";
    const editor = new Editor(client);
    this.#table = new Table({
      sortBy: (key, add) => this.#go({ sort: cycled(this.#view.sort, key, add), page: 1 }),
      turn: (pages) => this.#turnTo(this.#view.page + pages),
      open: (id, doc) => editor.open(this.#view.collection, this.readOnly, { id, doc }),
      store: (id, before, after) => storeEdit(client, this.#view.collection, id, before, after),
      isReadOnly: () => this.readOnly,
    });
    this.#widgets = new Widgets(client, {
      change: (charts) => this.#go({ charts }),
      pick: (path, value) => this.#go({ filter: toggled(this.#view.filter, path, value), page: 1 }),
    });

    const applyFilter = () => this.#go({ filter: this.#input.value, page: 1 }, "replaceState");
    this.#input.addEventListener("input", () => {
      clearTimeout(this.#typing);
      this.#typing = setTimeout(applyFilter, TYPING_PAUSE_MS);
    });
    find("form", "filter-form").addEventListener("submit", (event) => {
      event.preventDefault();
      applyFilter();
    });
    const [size, page] = [find("select", "size"), find("input", "page")];
    size.onchange = () => this.#go({ size: Number(size.value), page: 1 });
    page.onchange = () => this.#turnTo(Math.trunc(page.valueAsNumber) || 1);
    find("button", "previous").onclick = () => this.#turnTo(this.#view.page - 1);
    find("button", "next").onclick = () => this.#turnTo(this.#view.page + 1);
    for (const id of ["insert", "first"]) {
      find("button", id).onclick = () => editor.open(this.#view.collection, this.readOnly);
    }
  }

  /** @param {View} view */
  show(view) {
    const isOther = view.collection !== this.#view.collection;
    if (isOther || view.filter !== this.#view.filter) {
      clearTimeout(this.#typing);
      if (this.#input.value !== view.filter) this.#input.value = view.filter;
    }
    this.#view = view;
    if (isOther) this.#start();
    this.#query();
  }

  /**
   * @param {Partial<View>} change
   * @param {"pushState" | "replaceState"} how
   */
  #go(change, how = "pushState") {
    history[how](null, "", linkTo({ ...this.#view, ...change }));
    this.show(currentView());
  }

  get #pages() {
    return Math.max(1, Math.ceil((this.#total ?? 0) / this.#view.size));
  }

  /** @param {number} wanted */
  #turnTo(wanted) {
    const page = Math.max(1, Math.min(wanted, this.#pages));
    find("input", "page").value = String(page);
    if (page !== this.#view.page) this.#go({ page });
  }

  /**
   * Keeps one subscription for each role, and starts it anew only when its query is another.
   * @param {string} role
   * @param {Doc} query
   * @param {(collection: string, query: Doc) => Subscription} subscribe
   */
  #follow(role, query, subscribe) {
    const [key, old] = [toJson(query), this.#following.get(role)];
    if (old?.key === key) return;
    old?.subscription.close();
    this.#following.set(role, { key, subscription: subscribe(this.#view.collection, query) });
  }

  /** @param {string} role */
  #unfollow(role) {
    this.#following.get(role)?.subscription.close();
    this.#following.delete(role);
  }

  /** @param {unknown} error */
  #complain = (error) => {
    setText(find("p", "filter-error"), error ? messageOf(error) : "");
    this.#input.ariaInvalid = error ? "true" : null;
    find("section", "results").ariaBusy = null;
  };

  /** Forgets the last collection, and takes a sample of this one to learn its fields. */
  #start() {
    for (const role of this.#following.keys()) this.#unfollow(role);
    this.#fields = this.#total = undefined;
    this.#table.reset([]);
    this.#widgets.reset([]);
    setText(find("h1", "name"), this.#view.collection);
    if (!this.#view.collection) return;
    this.#follow("sample", { limit: SAMPLE_SIZE }, (collection, query) => {
      const sample = this.#client.subscribe(
        collection,
        query,
        (docs) => {
          // An empty collection is sampled when it gets its first documents.
          if (docs.length > 0) sample.close();
          this.#fields = survey(docs);
          this.#table.reset(docs);
          this.#widgets.reset(this.#fields);
          this.#unfollow("rows");
          this.#query();
        },
        this.#complain,
      );
      return sample;
    });
  }

  #query() {
    const { collection, sort, page, size, charts } = this.#view;
    if (!this.#fields) return;
    let filter;
    try {
      filter = toFilter(this.#view.filter, this.#fields);
    } catch (error) {
      this.#unfollow("rows");
      return this.#complain(error);
    }
    this.#table.markSort(sort);
    this.#follow("rows", { filter, sort, skip: (page - 1) * size, limit: size }, (_, query) =>
      this.#rows(query),
    );
    this.#follow("total", { filter, debounce: 100 }, (_, query) => {
      this.#total = undefined;
      return this.#client.subscribeCount(
        collection,
        query,
        (total) => {
          this.#total = total;
          if (this.#view.page > this.#pages) this.#go({ page: this.#pages }, "replaceState");
          this.#showPager();
        },
        this.#complain,
      );
    });
    this.#widgets.show(charts ?? suggest(this.#fields), collection, filter);
    this.#showPager();
  }

  /** @param {Doc} query */
  #rows(query) {
    const results = find("section", "results");
    let isChange = false;
    const paint = oncePerPaint(() => {
      if (this.#following.get("rows")?.subscription !== live) return;
      if (!isChange) {
        this.#complain(undefined);
        find("div", "scroller").scrollTop = 0;
      }
      this.#table.show(live.rows, live.ids, isChange);
      find("p", "nothing").hidden = live.rows.length > 0;
      isChange = true;
    });
    results.ariaBusy = "true";
    const live = this.#client.subscribe(this.#view.collection, query, paint, this.#complain);
    return live;
  }

  #showPager() {
    const [{ page, size }, total] = [this.#view, this.#total];
    if (total === undefined) return;
    const range = `${figure((page - 1) * size + 1)}–${figure(Math.min(page * size, total))}`;
    setText(find("span", "range"), total === 0 ? "0 documents" : `${range} of ${figure(total)}`);
    setText(find("span", "pages"), `of ${figure(this.#pages)}`);
    const input = find("input", "page");
    if (document.activeElement !== input) input.value = String(page);
    find("select", "size").value = String(size);
    // Not `disabled`, which would drop the focus on reaching the last page.
    find("button", "previous").ariaDisabled = String(page <= 1);
    find("button", "next").ariaDisabled = String(page >= this.#pages);
  }
}
