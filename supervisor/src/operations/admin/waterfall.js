// Draws the trace that the address names, as in /#ID, over the page.

import { badge, count, duration, element, empty, inSite, moment, percent } from "./parts.js";

/**
 * @typedef {{id: string, site: string, time_ms: number, micros: number, method: string | null, route: string,
 *   status: number | null, job_id: string | null, attempt: number | null, error: string | null,
 *   place: string | null, cause: string | null, recording_bytes: number}} Summary
 * @typedef {{name: string, place: string | null, start_micros: number, micros: number, is_cut_short: boolean}} Call
 * @typedef {Summary & {calls: Call[], calls_left_out: number}} Trace
 */

const dialog = /** @type {HTMLDialogElement} */ (document.querySelector("dialog"));

/** @type {(micros: number) => string} */
export const took = (micros) => duration(micros / 1000);

/** @type {(trace: Summary) => HTMLElement} */
export const verdict = ({ error, status }) => badge(error ? "bad" : "wary", error ? `${status ?? "failed"}` : "slow");

/** @type {(trace: Summary) => string} */
export const title = ({ site, method, route }) => inSite(site, [method, route].filter(Boolean).join(" "));

/** @type {(call: Call, total: number) => HTMLElement} */
const row = ({ name, place, start_micros, micros, is_cut_short }, total) => {
  const bar = element(is_cut_short ? "i.bad" : "i");
  bar.style.setProperty("--start", percent(start_micros / total));
  bar.style.setProperty("--length", percent(micros / total));
  const track = Object.assign(element("div.track", bar), { title: `from ${took(start_micros)}` });
  const length = element(is_cut_short ? "span.bad" : "span", `${is_cut_short ? "> " : ""}${took(micros)}`);
  return element("div.call", element("div", element("b", name), element("small", place ?? "")), track, length);
};

/** @type {(trace: Trace) => HTMLElement[]} */
const waterfall = ({ calls, calls_left_out, micros }) => {
  if (calls.length === 0) return [empty("It made no call.")];
  const scale = element("div.scale", ...[0, 0.5, 1].map((share) => element("small", took(micros * share))));
  const rest = calls_left_out > 0 ? `${count(calls_left_out)} shorter calls are left out. ` : "";
  return [
    element("div.waterfall", element("div.call", scale), ...calls.map((call) => row(call, micros))),
    element("small", `${rest}Between calls, a script computes or waits for a worker.`),
  ];
};

/** @type {(trace: Trace) => HTMLElement[]} */
const details = (trace) => {
  const facts = [moment(trace.time_ms), took(trace.micros), trace.error, trace.job_id && `attempt ${trace.attempt} of ${trace.job_id}`];
  const cause = [trace.place, trace.cause].filter(Boolean).join(": ");
  const replay = `rex-supervisor replay ${trace.id}${trace.site && ` --site ${trace.site}`}`;
  return [
    element("p.facts", facts.filter(Boolean).join(" · ")),
    ...(cause ? [element("div.alert", element("pre", cause))] : []),
    ...waterfall(trace),
    element("p.facts", element("code", trace.recording_bytes > 0 ? replay : trace.id)),
  ];
};

/** @type {(head: (Node | string)[], body: HTMLElement[]) => void} */
const open = (head, body) => {
  const close = Object.assign(element("button", "Close"), { onclick: () => dialog.close() });
  dialog.replaceChildren(element("div.head", ...head, close), ...body);
  if (!dialog.open) dialog.showModal();
};

/** @type {() => Promise<void>} */
export const followAddress = async () => {
  const id = location.hash.slice(1);
  if (!id) return dialog.close();
  const found = await fetch(`/traces/${encodeURIComponent(id)}`)
    .then((answer) => answer.json())
    .catch(() => ({ cause: "The server doesn't answer." }));
  if (id !== location.hash.slice(1)) return;
  if (found.calls) open([verdict(found), element("h2", title(found))], details(found));
  else open([element("h2", "No trace")], [empty(found.cause ?? "None is kept with this id."), element("p.facts", element("code", id))]);
};

dialog.addEventListener("close", () => history.replaceState(null, "", location.pathname));
addEventListener("hashchange", followAddress);
