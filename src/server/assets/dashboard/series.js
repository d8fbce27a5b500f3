// Laying groups out along an axis.

/** @import { Doc } from "../client.js" */
/** @import { Field } from "./fields.js" */
/** @import { Curves } from "./plot.js" */
/** @import { Widget } from "./spec.js" */
/** @import { Range, Span } from "./times.js" */
import { figure, groupName, toJson, toNumber } from "./json.js";
import { bounds, stepName } from "./times.js";

/**
 * One field of a group's key, in whose name the dots have become underscores.
 * @param {Doc} group
 * @param {string} path
 */
const partOf = (group, path) => group._id[path.replaceAll(".", "_")];

/**
 * The starts of all steps from `from` to `to`, given those that have documents.
 * @param {number[]} known In order, at least one.
 * @param {number} step
 * @param {number} from
 * @param {number} to
 */
function withEmptySteps(known, step, from, to) {
  const starts = [];
  for (let before = Math.ceil((known[0] - from) / step - 0.02); before > 0; before--) {
    starts.push(known[0] - before * step);
  }
  for (const [at, start] of known.entries()) {
    const next = known[at + 1];
    const count =
      next === undefined ? Math.ceil((to - start) / step) : Math.round((next - start) / step);
    starts.push(start);
    for (let more = 1; more < count; more++) starts.push(start + more * step);
  }
  return starts;
}

/**
 * @param {Doc[]} groups
 * @param {Widget} widget
 * @param {{field: Field, step: number, keys?: unknown[], range: Range, span: Span, zone: string}} shape
 * @returns {Curves}
 */
export function overTime(groups, { show, of, p, by }, { field, step, keys, range, span, zone }) {
  const { from, to } = bounds(range, span);
  /** @type {Map<number, Map<string, Doc>>} */
  const steps = new Map();
  for (const group of groups) {
    const start = Date.parse(by ? partOf(group, field.path) : group._id);
    if (!(start > from - step * 1.1 && start <= to + step)) continue;
    const lines = steps.get(start) ?? new Map();
    steps.set(start, lines.set(by ? toJson(partOf(group, by)) : "", group));
  }
  const known = [...steps.keys()].sort((a, b) => a - b);
  let xs = known.length > 0 ? withEmptySteps(known, step, from, to) : [];

  // A count of part of a step would look like a slump.
  const grows = ["count", "sum", "count_distinct"].includes(of);
  if (grows && range.kind !== "all" && xs.length > 3) xs = xs.filter((start) => start >= from - 1);
  // A date stands for all of its day.
  const covered = range.kind === "all" && !span.isLive ? to + field.grain : to;
  const isCut = {
    first: grows && xs[0] < from - step / 20,
    last: grows && (xs.at(-1) ?? 0) + step * 0.95 > covered,
  };

  /** @type {(label: string, key: string, output: string) => Curves["lines"][0]} */
  const line = (label, key, output) => ({
    label,
    values: xs.map((start) => toNumber(steps.get(start)?.get(key)?.[output]) ?? (grows ? 0 : null)),
  });
  const ranks = [p].flat();
  let lines = [line("", "", "value")];
  if (keys) lines = keys.map((key) => line(groupName(key), toJson(key), "value"));
  else if (ranks.length > 1) lines = ranks.map((rank, at) => line(`p${rank}`, "", `p${at}`));

  const nameAt = (/** @type {number} */ at) => stepName(xs[at], step, zone);
  if (show === "columns") {
    const centres = xs.map((start) => start + step / 2);
    return {
      mark: "column",
      zone,
      xs: centres,
      lines,
      nameAt,
      from: xs[0],
      to: xs[xs.length - 1] + step,
    };
  }
  const [start, end] = range.kind === "all" ? [xs[0], xs[xs.length - 1]] : [from, to];
  const room = start === end ? step : 0;
  return {
    mark: "line",
    zone,
    xs,
    lines,
    nameAt,
    from: start - room,
    to: end + room,
    isCut,
    isTotal: grows,
  };
}

/**
 * A column for each value of a field.
 * @param {Doc[]} groups
 * @param {string} path
 * @returns {Curves}
 */
export function categories(groups, path) {
  const names = groups.map(({ _id }) => groupName(_id));
  return {
    mark: "column",
    xs: names.map((_, at) => at),
    from: -0.5,
    to: names.length - 0.5,
    names,
    lines: [{ label: "", values: groups.map(({ value }) => toNumber(value) ?? null) }],
    nameAt: (at) => names[at],
    choiceAt: (at) => ({ path, value: groups[at]._id }),
  };
}

/**
 * @param {Doc[]} groups
 * @param {string} path
 * @param {{every: number, from: number, to: number}} shape What lies outside is only told of.
 * @returns {Curves}
 */
export function histogram(groups, path, { every, from, to }) {
  const all = groups
    .filter(({ _id }) => _id !== null)
    .map(({ _id, value }) => ({ low: Number(_id), value }));
  const shown = all.filter(({ low }) => low + every > from && low <= to);
  const highAt = (/** @type {number} */ at) => Number((shown[at].low + every).toPrecision(14));
  const last = shown.length - 1;
  const outside = [
    all[0] !== shown[0] && `< ${figure(shown[0]?.low)}`,
    all.at(-1) !== shown[last] && last >= 0 && `≥ ${figure(highAt(last))}`,
  ].filter(Boolean);
  return {
    mark: "column",
    xs: shown.map(({ low }) => low + every / 2),
    from: shown[0]?.low,
    to: shown[last]?.low + every,
    lines: [{ label: "", values: shown.map(({ value }) => toNumber(value) ?? null) }],
    nameAt: (at) => `${figure(shown[at].low)} to ${figure(highAt(at))}`,
    choiceAt: (at) => ({ path, low: shown[at].low, high: highAt(at) }),
    note: outside.length > 0 ? `${outside.join(" and ")} left out` : undefined,
  };
}
