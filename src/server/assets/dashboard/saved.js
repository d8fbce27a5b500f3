// Named dashboards: following their file, and the dialog that saves and deletes them.

/** @import { Client, Doc, Problem } from "../client.js" */
/** @import { View } from "./view.js" */
import { connect } from "../client.js";
import { askTwice, attempt, find, setText } from "./dom.js";
import { keyMistake } from "./spec.js";

/**
 * @typedef {object} Dashboard
 * @property {unknown} id
 * @property {Partial<View>} view
 * @property {string} [mistake] In how it is written.
 */

const COLLECTION = "dashboards";
const TEXTS = ["collection", "filter", "range", "time", "zone", "sort"];

/**
 * @param {Doc} row
 * @param {unknown} id
 * @returns {Dashboard}
 */
function read(row, id) {
  const given = TEXTS.filter((key) => typeof row[key] === "string").map((key) => [key, row[key]]);
  const charts = Array.isArray(row.charts) ? row.charts : null;
  const notCharts = row.charts !== undefined && !charts ? "`charts` takes an array" : undefined;
  const mistake = keyMistake(row, ["name", ...TEXTS], ["charts", "id", "_id"]) || notCharts;
  return { id, view: { ...Object.fromEntries(given), charts }, mistake };
}

export class Saved {
  /**
   * By name; unknown until the file has been read.
   * @type {Map<string, Dashboard> | undefined}
   */
  all;
  /** @type {Problem | null} */
  problem = null;
  /** @type {Client} */
  #client;

  /**
   * @param {string | undefined} token
   * @param {() => void} onChange
   */
  constructor(token, onChange) {
    this.#client = connect({ url: new URL("saved/", import.meta.url), token });
    /** @param {Error} error */
    const fail = ({ message }) => {
      this.all ??= new Map();
      this.problem = { message };
      onChange();
    };
    const live = this.#client.subscribe(
      COLLECTION,
      {},
      (rows) => {
        this.all = new Map();
        for (const [at, row] of rows.entries()) {
          const name = String(row.name || "Untitled");
          this.all.set(this.all.has(name) ? `${name} (${at + 1})` : name, read(row, live.ids[at]));
        }
        onChange();
      },
      fail,
    );
    this.#client.subscribeStatus(({ problem, saveError }) => {
      this.problem = problem ?? saveError;
      onChange();
    }, fail);
  }

  /**
   * Makes a dashboard, or changes some of its keys. It resolves once the file has it.
   * @param {string} name
   * @param {Partial<View>} view
   */
  async store(name, view) {
    const given = Object.entries(view).filter(([key]) => [...TEXTS, "charts"].includes(key));
    const known = this.all?.get(name);
    if (known) {
      const patch = Object.fromEntries(given.map(([key, value]) => [key, value || null]));
      await this.#client.merge(COLLECTION, { id: known.id }, patch);
    } else {
      const chosen = Object.fromEntries(given.filter(([, value]) => value));
      await this.#client.insert(COLLECTION, { name, ...chosen });
    }
    await this.#client.save();
  }

  /** @param {string} name */
  async remove(name) {
    await this.#client.remove(COLLECTION, { id: this.all?.get(name)?.id });
    await this.#client.save();
  }
}

/**
 * Asks for a name, and saves the view under it.
 * @param {Saved} saved
 * @param {() => View} viewNow
 * @param {(view: Partial<View>) => void} visit Goes to what was saved, or what is left.
 */
export function askToSave(saved, viewNow, visit) {
  const [dialog, input] = [find("dialog", "saving"), find("input", "saving-name")];
  const [remove, submit] = [find("button", "saving-remove"), find("button", "saving-submit")];
  const { dashboard, collection } = viewNow();
  const label = () => {
    const name = input.value.trim();
    setText(submit, name !== dashboard && saved.all?.has(name) ? "Replace" : "Save");
  };
  input.value = dashboard;
  input.oninput = label;
  label();
  remove.hidden = !dashboard;
  askTwice(remove, "Delete", () =>
    attempt(dialog, () => saved.remove(dashboard).then(() => visit({ collection }))),
  );
  dialog.onsubmit = (event) => {
    event.preventDefault();
    const name = input.value.trim();
    attempt(dialog, () => saved.store(name, viewNow()).then(() => visit({ dashboard: name })));
  };
  setText(find("p", "saving-error"), "");
  dialog.showModal();
}
