// Storing an edit, and the dialog that shows a whole document as JSON.

/** @import { Client, Doc } from "../client.js" */
import { parse, stringify } from "../client.js";
import { find, messageOf, setText } from "./dom.js";
import { isNameable } from "./fields.js";
import { kindOf, mergePatch, own, toJson, toText } from "./json.js";

/**
 * Writes only what the edit changed, so that what others changed meanwhile stays.
 * @param {Client} client
 * @param {string} collection
 * @param {unknown} id
 * @param {Doc} before
 * @param {Doc} after
 */
export function storeEdit(client, collection, id, before, after) {
  const patch = mergePatch(before, after);
  if (patch) return client.merge(collection, { id }, patch);

  const keys = [...new Set([...Object.keys(before), ...Object.keys(after)])];
  const changed = keys.filter((key) => toJson(own(before, key)) !== toJson(own(after, key)));
  if (!changed.every(isNameable)) return client.replace(collection, { id }, after);
  const set = changed.filter((key) => Object.hasOwn(after, key)).map((key) => [key, after[key]]);
  const unset = changed.filter((key) => !Object.hasOwn(after, key)).map((key) => [key, true]);
  const operators = {
    $set: Object.fromEntries(set),
    ...(unset.length > 0 && { $unset: Object.fromEntries(unset) }),
  };
  return client.update(collection, { id }, operators);
}

export class Editor {
  #client;
  #dialog = find("dialog", "editor");
  #text = find("textarea", "editor-text");
  #collection = find("input", "editor-collection");
  #remove = find("button", "editor-remove");
  /** @type {{id: unknown, doc: Doc} | undefined} */
  #stored;
  #busy = false;

  /** @param {Client} client */
  constructor(client) {
    this.#client = client;
    this.#dialog.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#attempt(() => this.#save());
    });
    this.#text.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
      if (!this.#text.readOnly) this.#attempt(() => this.#save());
    });
    this.#remove.addEventListener("click", () => {
      if (this.#remove.textContent === "Delete") return setText(this.#remove, "Really delete");
      this.#attempt(() => client.remove(this.#collection.value, { id: this.#stored?.id }));
    });
  }

  /**
   * @param {string} collection Empty to ask for one.
   * @param {boolean} readOnly
   * @param {{id: unknown, doc: Doc}} [stored] Without it, a new document is made.
   */
  open(collection, readOnly, stored) {
    this.#stored = stored;
    const hasId = stored && kindOf(stored.id) !== "object";
    const title = hasId ? `${collection} · ${toText(stored.id)}` : collection;
    setText(find("h2", "editor-heading"), stored ? title : "New document");
    this.#collection.value = collection;
    find("label", "editor-where").hidden = !!stored;
    this.#text.value = stored ? stringify(stored.doc, 2) : "{\n  \n}";
    this.#text.readOnly = readOnly;
    this.#text.setSelectionRange(4, 4);
    this.#remove.hidden = !stored;
    setText(this.#remove, "Delete");
    setText(find("p", "editor-error"), "");
    this.#dialog.showModal();
  }

  #save() {
    const [doc, collection] = [parse(this.#text.value), this.#collection.value];
    if (!this.#stored) return this.#client.insert(collection, doc);
    if (kindOf(doc) !== "object") throw new Error("a document is a JSON object");
    return storeEdit(this.#client, collection, this.#stored.id, this.#stored.doc, doc);
  }

  /** @param {() => Promise<unknown>} write */
  async #attempt(write) {
    if (this.#busy) return;
    this.#busy = true;
    try {
      await write();
      this.#dialog.close();
    } catch (error) {
      setText(find("p", "editor-error"), messageOf(error));
    } finally {
      this.#busy = false;
    }
  }
}
