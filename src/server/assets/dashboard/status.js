// The connection's and the file's condition: a line in the corner, banners, and a log.

/** @import { Notice, Problem, State, Status } from "../client.js" */
import { arrange, find, html, setText } from "./dom.js";
import { toJson, toText } from "./json.js";

/** @type {Record<string, [title: string, tone: string]>} */
const NOTICES = {
  reloaded: ["Reloaded", "good"],
  recovered: ["Recovered", "good"],
  conflict: ["Conflict", "warn"],
  invalid_file: ["Invalid file", "bad"],
  save_failed: ["Save failed", "bad"],
  write_failed: ["Write failed", "bad"],
  subscriber_failed: ["Subscriber failed", "bad"],
  unavailable: ["Unavailable", "bad"],
};

/** @param {Problem} problem */
function place({ file, line, column }) {
  return line === undefined ? "" : `${file}, line ${line}, column ${column}`;
}

/** @param {Notice} notice */
function subject(notice) {
  const document = notice.collection && `${notice.collection} · ${toText(notice.id)}`;
  return [document, place(notice)].filter(Boolean).join(" · ");
}

/**
 * @param {State} state
 * @param {Status | undefined} status
 */
function summary(state, status) {
  if (state === "unauthorized") return ["Locked", "warn"];
  if (state === "offline") return ["Reconnecting…", "bad"];
  if (!status) return ["Connecting…", "warn"];
  if (status.problem) return ["File has a problem", "bad"];
  if (status.saveError) return ["Save failed", "bad"];
  return status.unsaved > 0
    ? [`Live · ${status.unsaved} unsaved`, "warn"]
    : ["Live · saved", "good"];
}

export class StatusView {
  /** @type {Map<string, HTMLElement>} */
  #banners = new Map();
  /** @type {Set<string>} */
  #dismissed = new Set();
  #logged = "";

  /**
   * @param {State} state
   * @param {Status | undefined} status
   * @param {Problem[]} others What is wrong beside the data, with the saved dashboards.
   */
  show(state, status, others) {
    const [text, tone] = summary(state, status);
    const line = find("span", "state");
    // Every save would otherwise be read aloud.
    line.ariaLive = state === "open" ? "off" : "polite";
    line.className = tone;
    setText(line, text);
    document.body.classList.toggle("stale", state !== "open");
    if (!status) return;

    setText(find("strong", "title"), status.title);
    setText(find("small", "subtitle"), status.readOnly ? "rilldb · read-only" : "rilldb");
    document.body.classList.toggle("read-only", status.readOnly);
    find("button", "save").hidden = status.unsaved === 0 || status.readOnly || !!status.problem;
    this.#showBanners(status, others);
    this.#showLog(status.notices);
  }

  /**
   * @param {Status} status
   * @param {Problem[]} others
   */
  #showBanners({ problem, saveError, notices }, others) {
    const old = this.#banners;
    this.#banners = new Map();
    /** @type {(tone: string, title: string, detail: string, number?: number) => void} */
    const add = (tone, title, detail, number) => {
      const key = JSON.stringify([title, detail, number]);
      if (this.#dismissed.has(key)) return;
      const banner =
        old.get(key) ??
        html(
          "div",
          { class: `banner ${tone}` },
          html("strong", {}, title),
          html("span", {}, detail),
        );
      if (number !== undefined && !old.has(key)) {
        const onclick = () => {
          this.#dismissed.add(key);
          banner.remove();
        };
        banner.append(html("button", { class: "quiet", onclick }, "Dismiss"));
      }
      this.#banners.set(key, banner);
    };
    if (problem) add("bad", place(problem) || "Showing the last good data", problem.message);
    else if (saveError) add("bad", "The file could not be saved", saveError.message);
    for (const other of others) add("warn", place(other) || "Dashboards", other.message);
    const conflict = notices.find(({ kind }) => kind === "conflict");
    if (conflict)
      add(
        "warn",
        ["Conflict", subject(conflict)].filter(Boolean).join(": "),
        conflict.message,
        conflict.number,
      );
    arrange(find("div", "banners"), [...this.#banners.values()]);
  }

  /** @param {Notice[]} notices */
  #showLog(notices) {
    const key = toJson(notices);
    if (key === this.#logged) return;
    this.#logged = key;
    find("section", "activity").hidden = notices.length === 0;
    const items = notices.map((notice) => {
      const [title, tone] = NOTICES[notice.kind] ?? ["Warning", "warn"];
      const lines = [subject(notice), notice.message].filter(Boolean);
      const details = lines.map((line) => html("p", {}, line));
      return html("li", { class: tone }, html("strong", {}, title), ...details);
    });
    find("ol", "notices").replaceChildren(...items);
  }
}
