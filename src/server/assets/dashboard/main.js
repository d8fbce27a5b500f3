// Starts the dashboard: the connection, the token, the theme, and following the URL.

/** @import { Status } from "../client.js" */
/** @import { View } from "./view.js" */
import { connect } from "../client.js";
import { Api } from "./api.js";
import { CollectionPage } from "./collection.js";
import { find, html, setText } from "./dom.js";
import { Saved, askToSave } from "./saved.js";
import { Sidebar } from "./sidebar.js";
import { StatusView } from "./status.js";
import { currentView, linkTo, remembered, takeToken } from "./view.js";

const TOKEN_KEY = `rilldb token ${location.pathname}`;
const THEME_KEY = "rilldb theme";

const token = remembered("sessionStorage", TOKEN_KEY, takeToken());
const client = connect({ token, onState });
const statusView = new StatusView();
const sidebar = new Sidebar(client);
const page = new CollectionPage(client, new Api(token), { go, setCharts });
/** @type {(Status & {places: string[], savesDashboards: boolean}) | undefined} */
let status;
/** @type {Saved | undefined} */
let saved;
/** What a URL without a collection shows. It stays put when others appear before it. */
let first = "";

/** The saved dashboard that the URL names. */
function opened() {
  return saved?.all?.get(currentView().dashboard);
}

function viewNow() {
  const view = currentView(opened()?.view);
  const isUnknown = view.dashboard && !opened();
  return { ...view, collection: isUnknown ? "" : view.collection || first };
}

/**
 * @param {Partial<View>} change
 * @param {"pushState" | "replaceState"} how
 */
function go(change, how = "pushState") {
  history[how](null, "", linkTo({ ...viewNow(), ...change }, opened()?.view));
  render();
}

/**
 * A saved dashboard's charts are changed in its file, if that is allowed, and others in the URL.
 * @param {unknown[] | null} charts
 */
async function setCharts(charts) {
  if (!saved || !opened() || status?.readOnly) return go({ charts });
  await saved.store(viewNow().dashboard, { charts });
  go({ charts: null }, "replaceState");
}

function onState() {
  const signIn = find("dialog", "sign-in");
  if (client.state === "open") {
    signIn.close();
    page.refresh();
  }
  if (client.state === "unauthorized" && !signIn.open) {
    setText(find("p", "sign-in-error"), token ? "That token was not accepted." : "");
    signIn.showModal();
  }
  render();
}

/**
 * @param {View} view
 * @param {string[]} places
 */
function dashboardProblems({ dashboard: name, collection }, places) {
  let message = opened()?.mistake;
  // A pointer may lead to rows that are not listed.
  if (opened() && status && !places.includes(collection) && !collection.startsWith("/"))
    message ||= `there is no collection "${collection}" yet`;
  if (name && saved?.all && !opened()) message = `none is saved as "${name}"`;
  if (name && status && !saved) message = "the server has no file of them, or could not read it";
  return [saved?.problem ?? [], message ? { message } : []].flat();
}

function render() {
  const places = [...new Set([...(status?.collections ?? []), ...(status?.places ?? [])])];
  first ||= places[0] ?? "";
  const view = viewNow();
  statusView.show(client.state, status, dashboardProblems(view, places));
  if (!status) return;

  const name = view.dashboard || view.collection;
  document.title = [name, status.title].filter(Boolean).join(" · ");
  setText(find("h1", "name"), name);
  document.body.classList.toggle("wall", view.wall && view.collection !== "");
  setText(find("button", "wall"), view.wall ? "Leave the wall" : "Wall");
  setText(find("code", "wall-filter"), view.filter);
  find("button", "save-dashboard").hidden = !saved;
  find("section", "welcome").hidden = name !== "";
  find("div", "collection").hidden = view.collection === "";
  sidebar.show(status.title, places, [...(saved?.all?.keys() ?? [])], view);
  page.readOnly = status.readOnly;
  page.show(view);
}

/** @param {Error} error */
function report(error) {
  find("div", "banners").append(html("div", { class: "banner bad" }, error.message));
}

client.subscribeStatus((latest) => {
  status = /** @type {NonNullable<typeof status>} */ (latest);
  if (status.savesDashboards) saved ??= new Saved(token, render);
  render();
}, report);
addEventListener("hashchange", () =>
  /[#&]token=/.test(location.hash) ? location.reload() : render(),
);
find("button", "save").onclick = () => client.save().catch(report);
find("button", "wall").onclick = () => go({ wall: !viewNow().wall });
find("button", "save-dashboard").onclick = () => {
  const visit = (/** @type {Partial<View>} */ view) => (location.hash = linkTo(view));
  if (saved) askToSave(saved, () => page.settled(), visit);
};
find("button", "skip").onclick = () =>
  /** @type {HTMLElement | null} */ (document.querySelector('#table [tabindex="0"]'))?.focus();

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
  if (event.key === "Escape" && !isTyping && viewNow().wall) go({ wall: false });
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
