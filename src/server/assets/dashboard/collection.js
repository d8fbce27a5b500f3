// The page of one collection: it turns the view into subscriptions, and gestures into views.

/** @import { Client, Doc, Subscription } from "../client.js" */
/** @import { Api } from "./api.js" */
/** @import { Field } from "./fields.js" */
/** @import { Scope } from "./sources.js" */
/** @import { Timeline } from "./suggest.js" */
/** @import { View } from "./view.js" */
import { find, html, showMessage } from "./dom.js";
import { Editor } from "./editor.js";
import { survey, timeFields } from "./fields.js";
import { allOf, examples, toggled } from "./filter.js";
import { toJson } from "./json.js";
import { Results } from "./results.js";
import { followSample } from "./sample.js";
import { during } from "./sources.js";
import { RANGES } from "./spec.js";
import { storeEdit } from "./store.js";
import { suggest, suggestRange, suggestSort } from "./suggest.js";
import { Table } from "./table.js";
import { Extent, TimeControls, localZone } from "./timeline.js";
import { now, readRange, toIso } from "./times.js";
import { currentView } from "./view.js";
import { Widgets } from "./widgets.js";

/**
 * @typedef {object} Actions
 * @property {(change: Partial<View>, how?: "pushState" | "replaceState") => void} go
 * @property {(charts: unknown[] | null) => Promise<unknown>} setCharts
 */

const TYPING_PAUSE_MS = 250;
/** How often filters are read again and failed queries tried again, with nobody at the keyboard. */
const REFRESH_MS = 15_000;

/**
 * The next sort after a click on a column: ascending, descending, none.
 * @param {string} sort
 * @param {string} key
 * @param {boolean} add Whether the other keys stay.
 */
function cycled(sort, key, add) {
  const keys = sort.split(",").filter(Boolean);
  const next = keys.includes(key) ? `-${key}` : keys.includes(`-${key}`) ? "" : key;
  if (!add) return next;
  const changed = keys.map((other) => (other === key || other === `-${key}` ? next : other));
  return (next === key ? [...keys, key] : changed).filter(Boolean).join(",");
}

/**
 * The sort that puts a search's best matches first.
 * @param {Doc} filter
 */
function rankingOf(filter) {
  const terms = /** @type {Doc[]} */ (filter.$and ?? [filter]);
  return terms.some((term) => "$search" in term) ? "-$relevance" : "";
}

export class CollectionPage {
  readOnly = false;
  #client;
  #api;
  #table;
  #results;
  #widgets;
  #controls;
  #whole;
  #filtered;
  #input = find("input", "filter");
  #view = { ...currentView(), collection: "" };
  /** @type {Subscription | undefined} */
  #sample;
  /**
   * Unknown until a sample has come.
   * @type {Field[] | undefined}
   */
  #fields;
  /**
   * What is shown, with the suggestions in place of what the view leaves open.
   * @type {{filter: Doc, sort: string, range?: string, charts?: unknown[]}}
   */
  #shown = { filter: {}, sort: "" };
  /** Counts the calls of `#query`, so that a slow one does not undo a later one. */
  #turn = 0;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #typing;

  /**
   * @param {Client} client
   * @param {Api} api
   * @param {Actions} actions
   */
  constructor(client, api, { go, setCharts }) {
    this.#client = client;
    this.#api = api;
    const editor = new Editor(client, api);
    this.#table = new Table({
      sortBy: (key, add) => go({ sort: cycled(this.#shown.sort, key, add), page: 1 }),
      turn: (pages) => this.#results.turn(pages),
      open: (id, doc) => editor.open(this.#view.collection, this.readOnly, { id, doc }),
      store: (edit) => storeEdit(client, api, this.#view.collection, edit),
      isReadOnly: () => this.readOnly,
    });
    this.#results = new Results(client, this.#table, go, (error) => this.#complain(error));
    this.#widgets = new Widgets(
      {
        pick: (choice) =>
          go({ filter: toggled(this.#view.filter, this.#shown.filter, choice), page: 1 }),
        zoom: (from, to) => {
          const ends = [Math.floor(from / 1000), Math.ceil(to / 1000)];
          go({ range: ends.map((seconds) => toIso(seconds * 1000)).join(".."), page: 1 });
        },
      },
      setCharts,
    );
    this.#controls = new TimeControls(go);
    this.#whole = new Extent(client, () => this.#query());
    this.#filtered = new Extent(client, () => this.#query());

    const applyFilter = () => go({ filter: this.#input.value, page: 1 }, "replaceState");
    this.#input.addEventListener("input", () => {
      clearTimeout(this.#typing);
      this.#typing = setTimeout(applyFilter, TYPING_PAUSE_MS);
    });
    find("form", "filter-form").addEventListener("submit", (event) => {
      event.preventDefault();
      applyFilter();
    });
    for (const id of ["insert", "first"]) {
      find("button", id).onclick = () => editor.open(this.#view.collection, this.readOnly);
    }
    setInterval(() => this.refresh(), REFRESH_MS);
  }

  /** @param {View} view */
  show(view) {
    if (toJson(view) === toJson(this.#view)) return;
    const isOther = view.collection !== this.#view.collection;
    if (isOther || view.filter !== this.#view.filter) {
      clearTimeout(this.#typing);
      if (this.#input.value !== view.filter) this.#input.value = view.filter;
    }
    this.#view = view;
    if (isOther) this.#start();
    this.refresh();
  }

  /** The view as it is to be saved: its charts and its range no longer depend on the data. */
  settled() {
    const { range, charts } = this.#shown;
    return { ...this.#view, range: this.#view.range ?? range ?? null, charts: charts ?? null };
  }

  refresh() {
    this.#api.forgetFilters();
    this.#query();
  }

  /** @param {unknown} error */
  #complain(error) {
    showMessage(find("p", "filter-error"), error);
    find("div", "collection").classList.toggle("outdated", !!error);
  }

  /** Forgets the last collection, and takes a sample of this one to learn its fields. */
  #start() {
    for (const part of [this.#sample, this.#results, this.#whole, this.#filtered]) part?.close();
    this.#fields = undefined;
    this.#shown = { filter: {}, sort: "" };
    this.#table.reset();
    this.#widgets.clear();
    this.#controls.hide();
    if (!this.#view.collection) return;
    /** @param {Doc[]} docs */
    const learn = (docs) => {
      this.#fields = survey(docs);
      this.#table.learn(docs, this.#fields);
      const help = examples(this.#fields).flatMap(([example, meaning]) => [
        html("code", {}, example),
        html("span", {}, meaning),
      ]);
      find("div", "filter-help").replaceChildren(...help);
      this.refresh();
    };
    this.#sample = followSample(this.#client, this.#view.collection, learn, (error) =>
      this.#complain(error),
    );
  }

  async #query() {
    const [turn, view, fields] = [++this.#turn, this.#view, this.#fields];
    // What is shown stays while the server is away.
    if (!fields || this.#client.state !== "open") return;
    const { collection } = view;
    const isOvertaken = () => turn !== this.#turn;
    try {
      const viewerZone = await this.#viewerZone(collection);
      if (isOvertaken()) return;
      const timeline = await this.#timeline(view, fields);
      // Times without an offset are shown as they are written.
      const isPlain = ["plain", "slashed"].includes(timeline?.field.spelling ?? "");
      const zone = view.zone ?? (isPlain ? "UTC" : viewerZone);
      const rangeText = view.range ?? suggestRange(timeline);
      if (isOvertaken()) return;
      if (timeline) this.#controls.show(timeline, timeFields(fields), rangeText, zone);
      else this.#controls.hide();
      const range = readRange(rangeText);
      if (!range) throw new Error(`\`${rangeText}\` is no time range; write ${RANGES}`);

      const filter = await this.#typedFilter(view, zone);
      /** @type {Scope} */
      const scope = {
        client: this.#client,
        api: this.#api,
        collection,
        fields,
        filter,
        range,
        zone,
        timeline,
      };
      // An empty collection has no time field yet, and nothing to leave out.
      const inRange = fields.length > 0 ? await during(range, scope) : {};
      if (isOvertaken()) return;
      const isNarrowed = timeline && range.kind === "all" && Object.keys(filter).length > 0;
      if (isNarrowed) scope.filtered = await this.#filtered.of(collection, timeline.field, filter);
      else this.#filtered.close();
      if (isOvertaken()) return;

      const sort = view.sort ?? suggestSort(timeline);
      const charts = view.charts ?? suggest(fields, timeline);
      this.#shown = { filter, sort, charts, range: timeline && rangeText };
      this.#complain(undefined);
      this.#controls.showPeriod(scope);
      this.#table.showTimesIn(zone);
      find("button", "all-time").hidden = range.kind === "all";
      if (view.wall) this.#results.close();
      else this.#results.show(view, allOf(filter, inRange), sort || rankingOf(filter));
      this.#widgets.show(charts, scope);
    } catch (error) {
      if (!isOvertaken()) this.#complain(error);
    }
  }

  /**
   * @param {View} view
   * @param {string} zone
   */
  async #typedFilter({ collection, filter }, zone) {
    try {
      const meaning = await this.#api.filter(collection, filter, zone);
      this.#input.ariaInvalid = null;
      return meaning;
    } catch (error) {
      this.#input.ariaInvalid = "true";
      throw error;
    }
  }

  /**
   * @param {View} view
   * @param {Field[]} fields
   * @returns {Promise<Timeline | undefined>}
   */
  async #timeline({ collection, time }, fields) {
    const candidates = timeFields(fields);
    const field = time ? candidates.find(({ path }) => path === time) : candidates[0];
    if (!field && time && fields.length > 0) {
      const names = candidates.map(({ path }) => `\`${path}\``).join(" or ");
      throw new Error(`\`${time}\` holds no times${names && `; try ${names}`}`);
    }
    if (!field) return undefined;
    // A log that was just rotated is empty for a while.
    const empty = { first: now(), last: now(), isLive: true };
    return { field, span: (await this.#whole.of(collection, field, {})) ?? empty };
  }

  /**
   * The browser's zone, provided that the server knows it. Asking also sets our clock.
   * @param {string} collection
   */
  #viewerZone(collection) {
    return this.#api.filter(collection, "", localZone).then(
      () => localZone,
      () => "UTC",
    );
  }
}
