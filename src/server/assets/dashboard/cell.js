// Editing one cell in place. Typed text stays until it is stored or given up.

/** @import { Doc } from "../client.js" */
/** @import { Edit } from "./store.js" */
import { parse } from "../client.js";
import { find, html, messageOf, showMessage } from "./dom.js";
import { parseOrText, toText, valueAt, withValue } from "./json.js";
import { Conflict } from "./store.js";

/**
 * @param {HTMLElement} cell
 * @param {{id: unknown, doc: Doc}} row Its id is read when the edit is stored.
 * @param {string[]} keys
 * @param {(edit: Edit) => Promise<unknown>} store
 * @param {() => void} onEnd
 */
export function editCell(cell, row, keys, store, onEnd) {
  const [before, error] = [row.doc, find("span", "table-error")];
  const old = valueAt(before, keys);
  const input = html("input", {
    "aria-label": keys.join("."),
    spellcheck: "false",
    value: toText(old),
  });
  let isSaving = false;
  /** @type {Doc | undefined} */
  let overruled;

  const end = () => {
    if (!input.isConnected) return;
    input.onblur = null;
    if (document.activeElement === input) cell.focus();
    input.remove();
    showMessage(error, undefined);
    onEnd();
  };
  const commit = async () => {
    if (isSaving) return;
    if (input.value === input.defaultValue) return end();
    isSaving = true;
    try {
      const after = withValue(before, keys, edited(old, input.value));
      await store({ id: row.id, before, after, overruled });
      end();
    } catch (failure) {
      const isConflict = failure instanceof Conflict;
      if (isConflict) overruled = failure.current;
      input.ariaInvalid = "true";
      showMessage(
        error,
        messageOf(failure) + (isConflict ? "; Enter stores yours, Escape keeps that" : ""),
      );
    } finally {
      isSaving = false;
    }
  };
  // Switching to another window is not the end of an edit, and only Enter settles a conflict.
  input.onblur = () => document.hasFocus() && !overruled && commit();
  input.onkeydown = (event) => {
    if (event.key === "Enter" && !event.isComposing && !event.repeat) commit();
    if (event.key === "Escape") end();
  };
  cell.append(input);
  input.focus();
  input.select();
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
