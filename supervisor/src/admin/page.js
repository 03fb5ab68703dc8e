// Fills the admin page from /status, once a second.

/**
 * @typedef {{pid: number, state: string, generation: number, in_flight: number}} Worker
 * @typedef {{bounds_micros: number[], counts: number[]}} Latency
 * @typedef {{generation: number, workers: Worker[], restarts: Record<string, number>,
 *   replays: number, queued: number, requests: number, latency: Latency}} Status
 */

/** Rates and latencies cover about this many seconds. */
const WINDOW = 10;
/** @type {{time: number, status: Status}[]} */
const readings = [];

/** @type {(tag: string, ...children: (Node | string)[]) => HTMLElement} */
const element = (tag, ...children) => {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
};

/** @type {(id: string, children: (Node | string)[]) => void} */
const fill = (id, children) => document.getElementById(id)?.replaceChildren(...children);

/** @type {(figures: Record<string, string | number>) => HTMLElement[]} */
const tiles = (figures) =>
  Object.entries(figures).map(([name, value]) =>
    element("div", element("dt", name), element("dd", value.toLocaleString())),
  );

/** @type {(state: string) => HTMLElement} */
const badge = (state) => Object.assign(element("span", state), { className: state });

/** @type {(now: Latency, before: Latency, share: number) => string} */
const percentile = (now, before, share) => {
  const counts = now.counts.map((count, index) => count - before.counts[index]);
  let left = counts.reduce((sum, count) => sum + count) * share;
  if (left <= 0) return "–";
  const bound = now.bounds_micros[counts.findIndex((count) => (left -= count) <= 0)];
  return bound ? `≤ ${bound / 1000} ms` : "> 10 s";
};

/** @type {(status: Status) => void} */
const show = (status) => {
  const time = performance.now();
  readings.push({ time, status });
  readings.splice(0, readings.length - WINDOW - 1);
  const [first] = readings;
  const answered = Math.max(0, status.requests - first.status.requests);
  const traffic = {
    "requests/s": Math.round((answered * 1000) / (time - first.time || 1)),
    p50: percentile(status.latency, first.status.latency, 0.5),
    p99: percentile(status.latency, first.status.latency, 0.99),
    requests: status.requests,
    queued: status.queued,
    generation: status.generation,
  };
  fill("traffic", tiles(traffic));
  fill("restarts", tiles({ ...status.restarts, replays: status.replays }));
  const rows = status.workers.map((worker) => {
    const cells = [`${worker.pid}`, badge(worker.state), `${worker.generation}`, `${worker.in_flight}`];
    return element("tr", ...cells.map((cell) => element("td", cell)));
  });
  fill("workers", rows);
};

const refresh = async () => {
  try {
    show(await (await fetch("/status")).json());
    fill("link", [badge("live")]);
  } catch {
    fill("link", [badge("unreachable")]);
  }
  setTimeout(refresh, 1000);
};
await refresh();
