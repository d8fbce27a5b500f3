// One page of documents as a grid: changes flash, and cells are edited in place.

/** @import { Doc } from "../client.js" */
/** @import { Field } from "./fields.js" */
/** @import { Edit } from "./store.js" */
import { editCell } from "./cell.js";
import { clipped, columnsOf, contents } from "./columns.js";
import { arrange, find, html, setText } from "./dom.js";
import { isNameable } from "./fields.js";
import { kindOf, toJson, valueAt } from "./json.js";
import { format, readTime } from "./times.js";

/**
 * @typedef {{id: unknown, doc: Doc, element: HTMLTableRowElement, shown: (string | undefined)[]}} Row
 * @typedef {object} Actions
 * @property {(key: string, add: boolean) => void} sortBy
 * @property {(pages: number) => void} turn
 * @property {(id: unknown, doc: Doc) => void} open
 * @property {(edit: Edit) => Promise<unknown>} store
 * @property {() => boolean} isReadOnly
 */

const MAX_COLUMNS = 60;
/** When more rows than this arrive at once, flashing them would only be a glare. */
const MAX_FLASHES = 10;

/** @param {HTMLElement} element */
function flash(element) {
  element.classList.add("flash");
  for (const animation of element.getAnimations()) animation.currentTime = 0;
}

export class Table {
  #actions;
  #table = find("table", "table");
  #head = html("tr");
  #body = html("tbody");
  /**
   * The keys that lead to each.
   * @type {string[][]}
   */
  #columns = [];
  /** The paths whose times are shown in the page's zone. */
  #times = new Set();
  #zone = "UTC";
  #sort = "";
  /** @type {Map<string, Row>} */
  #rows = new Map();
  /**
   * The one cell that Tab stops at.
   * @type {HTMLElement | undefined}
   */
  #cursor;
  /**
   * The cells that are being edited. Their rows stay, even if they leave the page meanwhile.
   * @type {Map<HTMLElement, Row>}
   */
  #editing = new Map();
  /** @type {[Doc[], unknown[]]} */
  #latest = [[], []];

  /** @param {Actions} actions */
  constructor(actions) {
    this.#actions = actions;
    this.#table.append(html("thead", {}, this.#head), this.#body);
    this.#table.addEventListener("keydown", (event) => this.#onKey(event));
    this.#table.addEventListener("focusin", ({ target }) => {
      if (target instanceof HTMLTableCellElement) this.#setCursor(target);
    });
    this.#table.addEventListener("click", ({ target, shiftKey }) => {
      const cell = /** @type {Element} */ (target).closest("th, td.open");
      if (cell instanceof HTMLTableCellElement) this.#activate(cell, shiftKey);
    });
    this.#body.addEventListener("dblclick", ({ target }) => {
      const cell = /** @type {Element} */ (target).closest("td");
      if (cell && cell.cellIndex > 0) this.#activate(cell, false);
    });
    this.#body.addEventListener("animationend", ({ target }) => {
      /** @type {Element} */ (target).classList.remove("flash");
    });
  }

  /** Starts on another collection. */
  reset() {
    this.#editing.clear();
    this.#columns = [];
    this.#rows.clear();
    this.#latest = [[], []];
    this.#head.replaceChildren(html("th", { tabindex: -1, "aria-label": "Open" }));
    this.#body.replaceChildren();
    setText(find("span", "table-error"), "");
  }

  /**
   * @param {Doc[]} sample
   * @param {Field[]} fields
   */
  learn(sample, fields) {
    const zoned = fields.filter(({ spelling }) => spelling === "epoch" || spelling === "instant");
    this.#times = new Set(zoned.map(({ path }) => path));
    this.#addColumns(sample);
  }

  /** @param {string} zone */
  showTimesIn(zone) {
    if (zone === this.#zone) return;
    this.#zone = zone;
    for (const row of this.#rows.values()) {
      row.shown = [];
      this.#fill(row);
    }
  }

  /** @param {string} sort */
  markSort(sort) {
    this.#sort = sort;
    const keys = sort.split(",");
    this.#columns.forEach((column, at) => {
      const key = column.join(".");
      const direction = keys.includes(key)
        ? "ascending"
        : keys.includes(`-${key}`)
          ? "descending"
          : null;
      this.#head.cells[at + 1].ariaSort = direction;
    });
  }

  /**
   * @param {Doc[]} docs
   * @param {unknown[]} ids
   * @param {boolean} isChange False for a new query's first rows, which are not news.
   */
  show(docs, ids, isChange) {
    this.#latest = [docs, ids];
    const focus = this.#table.contains(document.activeElement) ? this.#position() : undefined;
    this.#addColumns(docs);
    this.#followRenamed(docs, ids);
    const [old, changed] = [this.#rows, /** @type {HTMLElement[]} */ ([])];
    this.#rows = new Map();
    docs.forEach((doc, at) => {
      const key = toJson(ids[at]);
      const known = old.get(key);
      const row = known ?? this.#newRow(ids[at], doc);
      row.doc = doc;
      const cells = this.#fill(row);
      if (!known) changed.push(row.element);
      else if (cells.length > 0) changed.push(row.element, ...cells);
      this.#rows.set(key, row);
    });
    const elements = [...this.#rows.values()].map(({ element }) => element);
    for (const edited of this.#editing.values()) {
      if (elements.includes(edited.element)) continue;
      elements.splice(edited.element.sectionRowIndex, 0, edited.element);
      this.#rows.set(toJson(edited.id), edited);
    }
    arrange(this.#body, elements);
    const arrivals = [...this.#rows.keys()].filter((key) => !old.has(key));
    if (isChange && arrivals.length <= MAX_FLASHES) changed.forEach(flash);

    if (this.#cursor?.isConnected) return;
    const cell = this.#cellAt(...(focus ?? [1, 1]));
    this.#setCursor(cell);
    if (focus) cell.focus({ preventScroll: true });
  }

  /**
   * After a restart, rows without ids of their own have other ids. One that is being edited is
   * known again by its place and content.
   * @param {Doc[]} docs
   * @param {unknown[]} ids
   */
  #followRenamed(docs, ids) {
    for (const row of this.#editing.values()) {
      const [key, at] = [toJson(row.id), row.element.sectionRowIndex];
      const isSame = toJson(docs[at]) === toJson(row.doc) && !this.#rows.has(toJson(ids[at]));
      if (!isSame || ids.some((id) => toJson(id) === key)) continue;
      this.#rows.delete(key);
      row.id = ids[at];
      this.#rows.set(toJson(row.id), row);
    }
  }

  /**
   * Columns are only added, so that they do not jump as rows come and go.
   * @param {Doc[]} docs
   */
  #addColumns(docs) {
    /** @type {(outer: string[], inner: string[]) => boolean} */
    const holds = (outer, inner) => outer.every((key, at) => key === inner[at]);
    for (const { keys, example } of columnsOf(docs)) {
      if (this.#columns.length >= MAX_COLUMNS) break;
      if (this.#columns.some((known) => holds(known, keys))) continue;
      // `null` or `{}` in place of an object that has its columns.
      const isBlank = example === undefined || toJson(example) === "{}";
      if (isBlank && this.#columns.some((known) => holds(keys, known))) continue;
      this.#columns.push(keys);
      const kind = this.#times.has(keys.join(".")) ? "time" : kindOf(example);
      const classes = `${kind} ${keys.every(isNameable) ? "sortable" : ""}`;
      const parents = keys.slice(0, -1).map((key) => `${key}.`);
      const name = [html("i", {}, clipped(parents.join(""))), clipped(keys[keys.length - 1])];
      this.#head.append(html("th", { scope: "col", tabindex: -1, class: classes }, ...name));
    }
    this.markSort(this.#sort);
  }

  /**
   * @param {unknown} id
   * @param {Doc} doc
   * @returns {Row}
   */
  #newRow(id, doc) {
    const label = "Open the document";
    const opener = html("td", { class: "open", tabindex: -1, title: label, "aria-label": label });
    return { id, doc, element: html("tr", {}, opener), shown: [] };
  }

  /**
   * Brings a row's cells up to date, and gives those that changed.
   * @param {Row} row
   */
  #fill({ doc, element, shown }) {
    return this.#columns.flatMap((keys, at) => {
      const cell = element.cells[at + 1] ?? element.appendChild(html("td", { tabindex: -1 }));
      const value = valueAt(doc, keys);
      const json = toJson(value);
      if (json === (shown[at] ?? "") || this.#editing.has(cell)) return [];
      shown[at] = json;
      const isAsWritten = this.#zone === "UTC" && typeof value === "string";
      const time = this.#times.has(keys.join(".")) && !isAsWritten ? readTime(value) : undefined;
      cell.className = time ? "time" : kindOf(value);
      cell.title = time ? json : "";
      if (time) cell.replaceChildren(format("dateAndSecond", this.#zone).format(time.millis));
      else cell.replaceChildren(...contents(value));
      return [cell];
    });
  }

  /** @returns {[row: number, column: number]} */
  #position() {
    const cell = /** @type {HTMLTableCellElement | undefined} */ (this.#cursor);
    return [cell?.closest("tr")?.rowIndex ?? 0, cell?.cellIndex ?? 0];
  }

  /**
   * The nearest cell that exists.
   * @param {number} row
   * @param {number} column
   */
  #cellAt(row, column) {
    const { cells } = this.#table.rows[Math.max(0, Math.min(row, this.#table.rows.length - 1))];
    return cells[Math.max(0, Math.min(column, cells.length - 1))];
  }

  /** @param {HTMLElement} cell */
  #setCursor(cell) {
    if (this.#cursor) this.#cursor.tabIndex = -1;
    this.#cursor = cell;
    cell.tabIndex = 0;
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const cell = event.target;
    if (!(cell instanceof HTMLTableCellElement) || event.altKey) return;
    const [row, column] = this.#position();
    const far = event.ctrlKey || event.metaKey;
    /** @type {(row: number, column: number) => () => void} */
    const go = (row, column) => () => this.#cellAt(row, column).focus();
    /** @type {Record<string, () => void>} */
    const keys = {
      ArrowUp: go(row - 1, column),
      ArrowDown: go(row + 1, column),
      ArrowLeft: go(row, column - 1),
      ArrowRight: go(row, column + 1),
      Home: go(far ? 0 : row, 0),
      End: go(far ? Infinity : row, Infinity),
      PageUp: () => this.#actions.turn(-1),
      PageDown: () => this.#actions.turn(1),
      Enter: () => this.#activate(cell, event.shiftKey),
      F2: () => this.#activate(cell, false),
      " ": () => this.#activate(row > 0 ? this.#cellAt(row, 0) : cell, event.shiftKey),
    };
    if (!(event.key in keys)) return;
    event.preventDefault();
    keys[event.key]();
  }

  /**
   * @param {HTMLTableCellElement} cell
   * @param {boolean} shifted
   */
  #activate(cell, shifted) {
    const keys = this.#columns[cell.cellIndex - 1];
    const row = [...this.#rows.values()].find(({ element }) => element === cell.parentElement);
    if (!row) {
      if (cell.classList.contains("sortable")) this.#actions.sortBy(keys.join("."), shifted);
      return;
    }
    const value = keys && valueAt(row.doc, keys);
    // A one-line input would drop a string's line breaks.
    const needsRoom = typeof value === "string" && /[\r\n]/.test(value);
    if (!keys || needsRoom || this.#actions.isReadOnly())
      return this.#actions.open(row.id, row.doc);
    if (this.#editing.has(cell)) return cell.querySelector("input")?.focus();
    this.#editing.set(cell, row);
    editCell(cell, row, keys, this.#actions.store, () => {
      this.#editing.delete(cell);
      this.show(...this.#latest, true);
    });
  }
}
