// Making and finding elements. Strings only ever become text nodes or attribute values.

/**
 * @typedef {Record<string, string | number | ((event: any) => unknown) | undefined>} Attributes
 * @typedef {Node | string} Child
 */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes A function under `onclick` listens for `click`.
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== undefined) element.setAttribute(name, String(value));
  }
  element.append(...children);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} K
 * @param {K} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * An element of the page.
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {string} id
 * @returns {HTMLElementTagNameMap[K]}
 */
export function find(tag, id) {
  const element = document.getElementById(id);
  if (element?.localName !== tag) throw new Error(`the page has no ${tag}#${id}`);
  return /** @type {HTMLElementTagNameMap[K]} */ (element);
}

/**
 * Leaves the text alone if it is the same, so that a selection survives and nothing is announced.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Makes `children` the children of `parent`. Moving an element would take the focus from it, so
 * the others are moved around the one that has it.
 * @param {Element} parent
 * @param {Element[]} children
 */
export function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    const stays = child === next || child.contains(document.activeElement);
    if (stays) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/**
 * Gives a function that asks for `draw` before the next paint, once however often it is called.
 * @param {() => void} draw
 */
export function oncePerPaint(draw) {
  let asked = false;
  return () => {
    if (asked) return;
    asked = true;
    requestAnimationFrame(() => {
      asked = false;
      draw();
    });
  };
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * Shows an error, or nothing, with what stands between backticks as code.
 * @param {Element} element
 * @param {unknown} error
 */
export function showMessage(element, error) {
  const parts = (error ? messageOf(error) : "").split("`");
  if (element.textContent === parts.join("")) return;
  const nodes = parts.map((part, at) => (at % 2 === 1 ? html("code", {}, part) : part));
  element.replaceChildren(...nodes.filter(Boolean));
}

/**
 * Does what a dialog is for, and closes it or shows why not.
 * @param {HTMLDialogElement} dialog
 * @param {() => Promise<unknown>} work
 */
export async function attempt(dialog, work) {
  if (dialog.ariaBusy) return;
  dialog.ariaBusy = "true";
  try {
    await work();
    dialog.close();
  } catch (error) {
    showMessage(find("p", `${dialog.id}-error`), error);
  } finally {
    dialog.ariaBusy = null;
  }
}

/**
 * Makes many controls one stop for Tab. The up and down arrows move between them.
 * @param {HTMLElement} parent
 * @param {string} selector For the controls, which are made with a `tabindex` of -1.
 */
export function rove(parent, selector) {
  const controls = () => /** @type {HTMLElement[]} */ ([...parent.querySelectorAll(selector)]);
  new MutationObserver(() => {
    if (parent.querySelector(`${selector}[tabindex="0"]`)) return;
    controls()[0]?.setAttribute("tabindex", "0");
  }).observe(parent, { childList: true, subtree: true });
  parent.addEventListener("focusin", ({ target }) => {
    for (const control of controls()) control.tabIndex = control === target ? 0 : -1;
  });
  parent.addEventListener("keydown", (event) => {
    const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const all = controls();
    all[all.findIndex((control) => control === event.target) + step]?.focus();
  });
}

/**
 * Makes a button act at its second press.
 * @param {HTMLButtonElement} button
 * @param {string} label
 * @param {() => void} act
 */
export function askTwice(button, label, act) {
  setText(button, label);
  button.onclick = () => {
    setText(button, `Really ${label.toLowerCase()}`);
    button.onclick = act;
  };
}
