// Starts the dashboard: the connection, the token, the theme, and following the URL.

/** @import { Status } from "../client.js" */
import { connect } from "../client.js";
import { CollectionPage } from "./collection.js";
import { find, html, setText } from "./dom.js";
import { Sidebar } from "./sidebar.js";
import { StatusView } from "./status.js";
import { currentView, takeToken } from "./view.js";

const TOKEN_KEY = `rilldb token ${location.pathname}`;
const THEME_KEY = "rilldb theme";

/**
 * Reads a setting, after storing it if a value is given. A browser may forbid storage altogether.
 * @param {"localStorage" | "sessionStorage"} storage
 * @param {string} key
 * @param {string} [value]
 */
function remembered(storage, key, value) {
  try {
    if (value !== undefined) window[storage].setItem(key, value);
    return window[storage].getItem(key) ?? undefined;
  } catch {
    return value;
  }
}

const token = remembered("sessionStorage", TOKEN_KEY, takeToken());
const client = connect({ token, onState: render });
const [statusView, sidebar, page] = [
  new StatusView(),
  new Sidebar(client),
  new CollectionPage(client),
];
/** @type {Status | undefined} */
let status;
/** What a URL without a collection shows. It stays put when others appear before it. */
let first = "";

function render() {
  statusView.show(client.state, status);
  const signIn = find("dialog", "sign-in");
  if (client.state === "open") signIn.close();
  if (client.state === "unauthorized" && !signIn.open) {
    setText(find("p", "sign-in-error"), token ? "That token was not accepted." : "");
    signIn.showModal();
  }
  if (!status) return;

  const view = currentView();
  first ||= status.collections[0] ?? "";
  view.collection ||= first;
  document.title = [view.collection, status.title].filter(Boolean).join(" · ");
  find("section", "welcome").hidden = view.collection !== "";
  find("div", "collection").hidden = view.collection === "";
  sidebar.show(status.collections, view.collection);
  page.readOnly = status.readOnly;
  page.show(view);
}

/** @param {Error} error */
function report(error) {
  find("div", "banners").append(html("div", { class: "banner bad" }, error.message));
}

client.subscribeStatus((latest) => {
  status = latest;
  render();
}, report);
addEventListener("hashchange", () =>
  /[#&]token=/.test(location.hash) ? location.reload() : render(),
);
find("button", "save").onclick = () => client.save().catch(report);

find("dialog", "sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const entered = encodeURIComponent(find("input", "token").value.trim());
  history.replaceState(null, "", `${location.hash || "#"}&token=${entered}`);
  location.reload();
});

for (const button of document.querySelectorAll("[data-close]")) {
  button.addEventListener("click", () => button.closest("dialog")?.close());
}

addEventListener("keydown", (event) => {
  const isTyping =
    event.target instanceof Element && event.target.closest("input, textarea, dialog");
  if (event.key !== "/" || isTyping || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  find("input", "filter").focus();
});

const root = document.documentElement;
root.dataset.theme = remembered("localStorage", THEME_KEY) ?? "";
find("button", "theme").onclick = () => {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const wanted = (root.dataset.theme || system) === "dark" ? "light" : "dark";
  // Choosing what the system has goes back to following it.
  root.dataset.theme = remembered("localStorage", THEME_KEY, wanted === system ? "" : wanted);
};
