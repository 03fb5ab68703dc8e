// Fills the admin page from /status, once a second.

/**
 * @typedef {{pid: number, state: string, generation: number, in_flight: number}} Worker
 * @typedef {{bounds_micros: number[], counts: number[]}} Latency
 * @typedef {{site: string, route: string, requests: number, failures: number,
 *   mean_micros: number}} Route
 * @typedef {{time_ms: number, site: string, source: string, request_id: string, error: string,
 *   place: string | null, message: string}} RecentError
 * @typedef {Record<string, number>} Figures
 * @typedef {{generation: number, workers: Worker[], restarts: Figures, replays: number,
 *   queued: number, refused: number, requests: number, latency: Latency, statuses: Figures,
 *   subscribers: number, sockets: number, jobs: Figures | null, oldest_due_job_ms: number | null,
 *   slowest_routes: Route[], failing_routes: Route[], errors: RecentError[], budgets: Figures,
 *   connections: Figures}} Status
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

/**
 * Leaves alone what hasn't changed, so that text can be selected and copied.
 * @type {(id: string, children: (Node | string)[]) => void}
 */
const fill = (id, children) => {
  const target = document.getElementById(id);
  const next = element("div", ...children);
  if (target && target.innerHTML !== next.innerHTML) target.replaceChildren(...next.childNodes);
};

/** @type {(className: string, tag: string, ...children: (Node | string)[]) => HTMLElement} */
const styled = (className, tag, ...children) => Object.assign(element(tag, ...children), { className });

/** @type {(figures: Record<string, string | number>, isBad?: (name: string) => boolean) => HTMLElement[]} */
const tiles = (figures, isBad = () => false) =>
  Object.entries(figures).map(([name, value]) => {
    const figure = styled(value && isBad(name) ? "bad" : "", "dd", value.toLocaleString());
    return element("div", element("dt", name), figure);
  });

/** @type {(id: string, rows: (Node | string | number)[][]) => void} */
const fillTable = (id, rows) => {
  /** @type {(value: Node | string | number) => HTMLElement} */
  const cell = (value) => element("td", typeof value === "number" ? value.toLocaleString() : value);
  const made = rows.map((cells) => element("tr", ...cells.map(cell)));
  fill(id, made.length > 0 ? made : [element("tr", styled("empty", "td", "none"))]);
};

/** @type {(state: string) => HTMLElement} */
const badge = (state) => styled(state, "span", state);

/** @type {(ms: number) => string} */
const duration = (ms) => {
  if (ms >= 120_000) return `${Math.round(ms / 60_000).toLocaleString()} min`;
  if (ms >= 1000) return `${(ms / 1000).toFixed(1)} s`;
  return `${Number(ms.toPrecision(3))} ms`;
};

/** @type {(bytes: number) => string} */
const mebibytes = (bytes) => `${Number((bytes / 2 ** 20).toFixed(1)).toLocaleString()} MiB`;

/** @type {(site: string, name: string) => string} */
const inSite = (site, name) => [site, name || "(no route)"].filter(Boolean).join(": ");

/** @type {(now: Latency, before: Latency, share: number) => string} */
const percentile = (now, before, share) => {
  const counts = now.counts.map((count, index) => count - before.counts[index]);
  let left = counts.reduce((sum, count) => sum + count) * share;
  if (left <= 0) return "–";
  const bound = now.bounds_micros[counts.findIndex((count) => (left -= count) <= 0)];
  return bound ? `≤ ${bound / 1000} ms` : "> 10 s";
};

/** @type {(status: Status) => void} */
const showTraffic = (status) => {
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
    connections: status.connections.open_connections,
    streams: status.subscribers,
    sockets: status.sockets,
  };
  fill("traffic", tiles(traffic));
  fill("statuses", tiles(status.statuses, (code) => Number(code) >= 500));
};

/** @type {(status: Status) => void} */
const showJobs = ({ jobs, oldest_due_job_ms }) => {
  if (!jobs) return fill("jobs", [badge("unreachable")]);
  const { waiting, running, failed } = jobs;
  const oldest = oldest_due_job_ms ? duration(oldest_due_job_ms) : "–";
  fill("jobs", tiles({ waiting, running, failed, "oldest due": oldest }, (name) => name === "failed"));
};

/** @type {(status: Status) => void} */
const showFailures = (status) => {
  fillTable(
    "failing",
    status.failing_routes.map((it) => [inSite(it.site, it.route), it.failures, it.requests]),
  );
  fillTable(
    "slowest",
    status.slowest_routes.map((it) => [inSite(it.site, it.route), duration(it.mean_micros / 1000), it.requests]),
  );
  fillTable(
    "errors",
    status.errors.map((it) => [
      new Date(it.time_ms).toLocaleString(undefined, { dateStyle: "short", timeStyle: "medium" }),
      styled("bad", "span", it.error),
      inSite(it.site, it.source),
      element("div", element("code", it.place ?? ""), it.message, element("small", it.request_id)),
    ]),
  );
  const { refused_connections, refused_bodies, malformed_requests, broken_connections, cut_answers } =
    status.connections;
  const refusals = {
    "queue full": status.refused,
    "no room": refused_bodies,
    "over IP limit": refused_connections,
    malformed: malformed_requests,
    broken: broken_connections,
    "cut short": cut_answers,
  };
  fill("refusals", tiles(refusals));
};

/** @type {(status: Status) => void} */
const showResources = ({ restarts, replays, workers, budgets }) => {
  fill("restarts", tiles({ ...restarts, replays }));
  fillTable(
    "workers",
    workers.map((worker) => [`${worker.pid}`, badge(worker.state), worker.generation, worker.in_flight]),
  );
  /** @type {(name: string, value: number, max: number, format: (amount: number) => string) => (Node | string)[]} */
  const row = (name, value, max, format) => {
    const meter = Object.assign(element("meter"), { max, value });
    return [name, format(value), format(max), meter];
  };
  fillTable("budgets", [
    row("memory", budgets.buffer_bytes, budgets.buffer_limit, mebibytes),
    row("temporary file", budgets.spill_bytes, budgets.spill_limit, mebibytes),
    row("descriptors", budgets.descriptors, budgets.descriptor_limit, (count) => count.toLocaleString()),
  ]);
};

const refresh = async () => {
  try {
    const status = await (await fetch("/status")).json();
    for (const show of [showTraffic, showJobs, showFailures, showResources]) show(status);
    fill("link", [badge("live")]);
  } catch {
    fill("link", [badge("unreachable")]);
  }
  setTimeout(refresh, 1000);
};
await refresh();
