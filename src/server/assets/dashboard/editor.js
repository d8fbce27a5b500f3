// The dialog that shows a whole document as JSON.

/** @import { Client, Doc } from "../client.js" */
/** @import { Api } from "./api.js" */
import { parse, stringify } from "../client.js";
import { askTwice, attempt, find, setText } from "./dom.js";
import { kindOf, toText } from "./json.js";
import { Conflict, storeEdit } from "./store.js";

export class Editor {
  #client;
  #api;
  #dialog = find("dialog", "editor");
  #text = find("textarea", "editor-text");
  #collection = find("input", "editor-collection");
  #remove = find("button", "editor-remove");
  /** @type {{id: unknown, doc: Doc} | undefined} */
  #stored;
  /** @type {Doc | undefined} */
  #overruled;

  /**
   * @param {Client} client
   * @param {Api} api
   */
  constructor(client, api) {
    this.#api = api;
    this.#client = client;
    this.#dialog.addEventListener("submit", (event) => {
      event.preventDefault();
      attempt(this.#dialog, () => this.#save());
    });
    this.#text.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
      if (!this.#text.readOnly) attempt(this.#dialog, () => this.#save());
    });
  }

  /**
   * @param {string} collection Empty to ask for one.
   * @param {boolean} readOnly
   * @param {{id: unknown, doc: Doc}} [stored] Without it, a new document is made.
   */
  open(collection, readOnly, stored) {
    this.#stored = stored;
    this.#overruled = undefined;
    const hasId = stored && kindOf(stored.id) !== "object";
    const title = hasId ? `${collection} · ${toText(stored.id)}` : collection;
    setText(find("h2", "editor-heading"), stored ? title : "New document");
    this.#collection.value = collection;
    find("label", "editor-where").hidden = !!stored;
    this.#text.value = stored ? stringify(stored.doc, 2) : "{\n  \n}";
    this.#text.readOnly = readOnly;
    this.#text.setSelectionRange(4, 4);
    this.#remove.hidden = !stored;
    const remove = () => this.#client.remove(collection, { id: stored?.id });
    askTwice(this.#remove, "Delete", () => attempt(this.#dialog, remove));
    setText(find("p", "editor-error"), "");
    this.#dialog.showModal();
  }

  async #save() {
    const [doc, collection] = [parse(this.#text.value), this.#collection.value];
    if (!this.#stored) return this.#client.insert(collection, doc);
    if (kindOf(doc) !== "object") throw new Error("a document is a JSON object");
    const { id, doc: before } = this.#stored;
    try {
      const edit = { id, before, after: doc, overruled: this.#overruled };
      return await storeEdit(this.#client, this.#api, collection, edit);
    } catch (error) {
      if (!(error instanceof Conflict)) throw error;
      this.#overruled = error.current;
      throw new Error(`${error.message}; save again to store yours`, { cause: error });
    }
  }
}
