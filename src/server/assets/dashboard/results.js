// The documents under the charts: one live page of them, and the pager.

/** @import { Client, Doc, Subscription } from "../client.js" */
/** @import { Table } from "./table.js" */
/** @import { View } from "./view.js" */
import { find, oncePerPaint, setText } from "./dom.js";
import { figure, toJson } from "./json.js";

/** Faster than this, the rows of a busy log could not be read. */
const DEBOUNCE_MS = 200;

export class Results {
  #client;
  #table;
  #go;
  #complain;
  #page = 1;
  #size = 1;
  /** @type {number | undefined} */
  #total;
  /** @type {Map<string, {key: string, subscription: Subscription}>} */
  #following = new Map();

  /**
   * @param {Client} client
   * @param {Table} table
   * @param {(change: Partial<View>, how?: "replaceState") => void} go
   * @param {(error: unknown) => void} complain
   */
  constructor(client, table, go, complain) {
    this.#client = client;
    this.#table = table;
    this.#go = go;
    this.#complain = complain;
    const [size, page] = [find("select", "size"), find("input", "page")];
    size.onchange = () => go({ size: Number(size.value), page: 1 });
    page.onchange = () => this.#turnTo(Math.trunc(page.valueAsNumber) || 1);
    find("button", "previous").onclick = () => this.turn(-1);
    find("button", "next").onclick = () => this.turn(1);
  }

  /** @param {number} pages */
  turn(pages) {
    this.#turnTo(this.#page + pages);
  }

  /**
   * @param {View} view
   * @param {Doc} filter
   * @param {string} sort
   */
  show({ collection, page, size }, filter, sort) {
    this.#page = page;
    this.#size = size;
    this.#table.markSort(sort);
    const rows = { filter, sort, skip: (page - 1) * size, limit: size, debounce: DEBOUNCE_MS };
    this.#follow("rows", rows, (fail) => this.#rows(collection, rows, fail));
    const all = { filter, debounce: DEBOUNCE_MS };
    this.#follow("total", all, (fail) => {
      this.#total = undefined;
      return this.#client.subscribeCount(collection, all, (total) => this.#counted(total), fail);
    });
    this.#showPager();
  }

  close() {
    for (const { subscription } of this.#following.values()) subscription.close();
    this.#following.clear();
  }

  get #pages() {
    return Math.max(1, Math.ceil((this.#total ?? 0) / this.#size));
  }

  /** @param {number} wanted */
  #turnTo(wanted) {
    const page = Math.max(1, Math.min(wanted, this.#pages));
    find("input", "page").value = String(page);
    if (page !== this.#page) this.#go({ page });
  }

  /**
   * Keeps one subscription for each role, and starts it anew only when its query is another.
   * @param {string} role
   * @param {Doc} query
   * @param {(fail: (error: unknown) => void) => Subscription} subscribe
   */
  #follow(role, query, subscribe) {
    const [key, old] = [toJson(query), this.#following.get(role)];
    if (old?.key === key) return;
    old?.subscription.close();
    const subscription = subscribe((error) => {
      this.#following.delete(role);
      this.#complain(error);
    });
    this.#following.set(role, { key, subscription });
  }

  /**
   * @param {string} collection
   * @param {Doc} query
   * @param {(error: unknown) => void} fail
   */
  #rows(collection, query, fail) {
    const results = find("section", "results");
    let isChange = false;
    const paint = oncePerPaint(() => {
      if (this.#following.get("rows")?.subscription !== live) return;
      if (!isChange) find("div", "scroller").scrollTop = 0;
      results.ariaBusy = null;
      this.#table.show(live.rows, live.ids, isChange);
      find("div", "nothing").hidden = live.rows.length > 0;
      isChange = true;
    });
    results.ariaBusy = "true";
    const live = this.#client.subscribe(collection, query, paint, fail);
    return live;
  }

  /** @param {number} total */
  #counted(total) {
    this.#total = total;
    if (this.#page > this.#pages) this.#go({ page: this.#pages }, "replaceState");
    this.#showPager();
  }

  #showPager() {
    const [page, size, total] = [this.#page, this.#size, this.#total];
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
