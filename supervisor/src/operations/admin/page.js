// Fills the admin page from /status, once a second.

import { badge, element, moment } from "./parts.js";
import { alerts, sections } from "./sections.js";
import { followAddress } from "./waterfall.js";

/** A frozen server takes the request and never answers. A live one waits 2 s at most for its database. */
const PATIENCE_MS = 3500;
const KEPT_READINGS = 61;

/** @type {(selector: string) => HTMLElement} */
const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

/** @type {import("./sections.js").Reading[]} */
let readings = [];

/**
 * Leaves alone what hasn't changed, so that text can be selected and copied.
 * @type {(target: HTMLElement, children: (Node | string)[]) => void}
 */
const fill = (target, children) => {
  const next = element("div", ...children);
  if (target.innerHTML === next.innerHTML) return;
  const scrolled = target.querySelector("ol")?.scrollTop ?? 0;
  target.replaceChildren(...next.childNodes);
  target.querySelector("ol")?.scrollTo(0, scrolled);
};

/** @type {(problems: {title: string, text: string}[]) => void} */
const showAlerts = (problems) =>
  fill(
    find("#alerts"),
    problems.map(({ title, text }) => element("div.alert", element("h2", title), element("pre", text))),
  );

/** @type {(status: import("./sections.js").Status) => void} */
const show = (status) => {
  // A new supervisor counts from zero.
  const earlier = readings.filter((it) => it.status.pid === status.pid && it.status.requests <= status.requests);
  readings = [...earlier, { time: Date.now(), status }].slice(-KEPT_READINGS);
  fill(find("#about"), [`pid ${status.pid} · generation ${status.generation}`]);
  showAlerts(alerts(status));
  for (const section of sections) {
    const content = section.show(status, readings);
    find(`#${section.id}`).hidden = content.length === 0;
    fill(find(`#${section.id}`), [element("h2", section.title), ...content]);
  }
};

/** @type {() => Promise<void>} */
const refresh = async () => {
  const status = await fetch("/status", { signal: AbortSignal.timeout(PATIENCE_MS) })
    .then((answer) => (answer.ok ? answer.json() : null))
    .catch(() => null);
  setTimeout(refresh, 1000);
  fill(find("#link"), [status ? badge("good", "live") : badge("bad", "unreachable")]);
  find("main").classList.toggle("stale", !status);
  const last = readings.at(-1);
  if (status) show(status);
  else if (last) showAlerts([{ title: "The server doesn't answer", text: `These figures are from ${moment(last.time)}.` }]);
};

for (const { id, isWide } of sections) {
  find("main").append(Object.assign(element(isWide ? "section.wide" : "section"), { id, hidden: true }));
}
await Promise.all([refresh(), followAddress()]);
