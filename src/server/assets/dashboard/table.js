// One page of documents as a grid: changes flash, and cells are edited in place.

/** @import { Doc } from "../client.js" */
import { parse } from "../client.js";
import { arrange, find, html, messageOf, setText } from "./dom.js";
import { isNameable } from "./fields.js";
import { kindOf, own, parseOrText, toJson, toText } from "./json.js";

/**
 * @typedef {{id: unknown, doc: Doc, element: HTMLTableRowElement, shown: (string | undefined)[]}} Row
 * @typedef {object} Actions
 * @property {(key: string, add: boolean) => void} sortBy
 * @property {(pages: number) => void} turn
 * @property {(id: unknown, doc: Doc) => void} open
 * @property {(id: unknown, before: Doc, after: Doc) => Promise<unknown>} store
 * @property {() => boolean} isReadOnly
 */

const MAX_COLUMNS = 40;
const MAX_CELL_TEXT = 200;
const MAX_CHIPS = 6;

/** @param {string} text */
const clipped = (text) => (text.length > MAX_CELL_TEXT ? `${text.slice(0, MAX_CELL_TEXT)}…` : text);

/**
 * @param {unknown} value
 * @returns {(Node | string)[]}
 */
function contents(value) {
  /** @type {(parts: (Node | string)[][], total: number) => (Node | string)[]} */
  const chips = (parts, total) => [
    ...parts.map((part) => html("span", { class: "chip" }, ...part)),
    total > MAX_CHIPS ? `+${total - MAX_CHIPS}` : "",
  ];
  if (Array.isArray(value) && value.length > 0) {
    return chips(
      value.slice(0, MAX_CHIPS).map((item) => [clipped(toText(item))]),
      value.length,
    );
  }
  const fields = kindOf(value) === "object" ? Object.entries(/** @type {Doc} */ (value)) : [];
  if (fields.length === 0) return [clipped(toText(value))];
  const first = fields.slice(0, MAX_CHIPS);
  return chips(
    first.map(([key, item]) => [html("i", {}, clipped(key)), clipped(toText(item))]),
    fields.length,
  );
}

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
  /** @type {string[]} */
  #columns = [];
  #sort = "";
  /** @type {Map<string, Row>} */
  #rows = new Map();
  /**
   * The one cell that Tab stops at.
   * @type {HTMLElement | undefined}
   */
  #cursor;
  /**
   * An edit under way. Its row stays, even if it leaves the page meanwhile.
   * @type {{row: Row, cell: HTMLElement} | undefined}
   */
  #editing;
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

  /**
   * Starts on another collection.
   * @param {Doc[]} sample
   */
  reset(sample) {
    this.#editing = undefined;
    this.#columns = [];
    this.#rows.clear();
    this.#head.replaceChildren(html("th", { tabindex: -1, "aria-label": "Open" }));
    this.#body.replaceChildren();
    this.#addColumns(sample);
    setText(find("span", "table-error"), "");
  }

  /** @param {string} sort */
  markSort(sort) {
    this.#sort = sort;
    const keys = sort.split(",");
    this.#columns.forEach((key, at) => {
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
    const edited = this.#editing?.row;
    if (edited && !elements.includes(edited.element)) {
      elements.splice(edited.element.sectionRowIndex, 0, edited.element);
      this.#rows.set(toJson(edited.id), edited);
    }
    arrange(this.#body, elements);
    if (isChange) changed.forEach(flash);

    if (this.#cursor?.isConnected) return;
    const cell = this.#cellAt(...(focus ?? [1, 1]));
    this.#setCursor(cell);
    if (focus) cell.focus({ preventScroll: true });
  }

  /**
   * Columns are only added, so that they do not jump as rows come and go.
   * @param {Doc[]} docs
   */
  #addColumns(docs) {
    const known = new Set(this.#columns);
    for (const doc of docs) {
      for (const key of Object.keys(doc)) {
        if (known.has(key) || known.size >= MAX_COLUMNS) continue;
        known.add(key);
        this.#columns.push(key);
        const kind = kindOf(
          docs.map((other) => own(other, key)).find((value) => (value ?? null) !== null),
        );
        const classes = `${kind} ${isNameable(key) ? "sortable" : ""}`;
        this.#head.append(html("th", { scope: "col", tabindex: -1, class: classes }, clipped(key)));
      }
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
    return this.#columns.flatMap((key, at) => {
      const cell = element.cells[at + 1] ?? element.appendChild(html("td", { tabindex: -1 }));
      const value = own(doc, key);
      const json = toJson(value);
      if (json === (shown[at] ?? "") || cell === this.#editing?.cell) return [];
      shown[at] = json;
      cell.className = kindOf(value);
      cell.replaceChildren(...contents(value));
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
    const key = this.#columns[cell.cellIndex - 1];
    const row = [...this.#rows.values()].find(({ element }) => element === cell.parentElement);
    if (!row) {
      if (cell.classList.contains("sortable")) this.#actions.sortBy(key, shifted);
      return;
    }
    const value = key === undefined ? undefined : own(row.doc, key);
    // A one-line input would drop a string's line breaks.
    const needsRoom = typeof value === "string" && /[\r\n]/.test(value);
    if (key === undefined || needsRoom || this.#actions.isReadOnly())
      this.#actions.open(row.id, row.doc);
    else if (cell !== this.#editing?.cell) this.#edit(row, cell, key);
  }

  /**
   * @param {Row} row
   * @param {HTMLTableCellElement} cell
   * @param {string} key
   */
  #edit(row, cell, key) {
    const [before, error] = [row.doc, find("span", "table-error")];
    const old = own(before, key);
    const input = html("input", { "aria-label": key, spellcheck: "false", value: toText(old) });
    const editing = (this.#editing = { row, cell });
    let saving = false;

    const end = () => {
      if (!input.isConnected) return;
      if (this.#editing === editing) this.#editing = undefined;
      input.onblur = null;
      if (document.activeElement === input) cell.focus();
      input.remove();
      setText(error, "");
      this.show(...this.#latest, true);
    };
    const commit = async () => {
      if (saving) return;
      if (input.value === input.defaultValue) return end();
      saving = true;
      try {
        const after = { ...before, [key]: edited(old, input.value) };
        if (after[key] === undefined) delete after[key];
        await this.#actions.store(row.id, before, after);
        end();
      } catch (failure) {
        if (document.activeElement !== input) end();
        input.ariaInvalid = "true";
        setText(error, messageOf(failure));
      } finally {
        saving = false;
      }
    };
    // Switching to another window is not the end of an edit.
    input.onblur = () => document.hasFocus() && commit();
    input.onkeydown = (event) => {
      if (event.key === "Enter" && !event.isComposing) commit();
      if (event.key === "Escape") end();
    };
    cell.append(input);
    input.focus();
    input.select();
  }
}

/**
 * A string stays a string. Anything else is read as JSON, and emptying it removes the field.
 * @param {unknown} old
 * @param {string} text
 */
function edited(old, text) {
  if (typeof old === "string") return text;
  if (text.trim() === "") return undefined;
  return old === null || old === undefined ? parseOrText(text) : parseStrictly(text);
}

/** @param {string} text */
function parseStrictly(text) {
  try {
    return parse(text);
  } catch {
    throw new Error("this is not JSON; to store text here, put it in double quotes");
  }
}
