// The page's sections, in order. Each makes its content from what /status has said.

import { badge, bars, count, duration, element, empty, entries, gauge, inSite, link, mebibytes, moment, table, tiles } from "./parts.js";
import { title, took, verdict } from "./waterfall.js";

/**
 * @typedef {{pid: number, state: string, generation: number, in_flight: number}} Worker
 * @typedef {{bounds_micros: number[], counts: number[]}} Latency
 * @typedef {{site: string, route: string, requests: number, failures: number, mean_micros: number}} Route
 * @typedef {{time_ms: number, site: string, source: string, request_id: string, error: string,
 *   place: string | null, message: string}} RecentError
 * @typedef {{name: string, expires_ms: number | null, renews_ms: number | null, failures: number,
 *   cause: string | null}} Certificate
 * @typedef {{site: string, id: string, name: string, key: string | null, error: string | null,
 *   retry: string}} FailedJob
 * @typedef {Record<string, number>} Figures
 * @typedef {{pid: number, generation: number, workers: Worker[], restarts: Figures, replays: number,
 *   queued: number, refused: number, requests: number, latency: Latency, statuses: Figures,
 *   subscribers: number, sockets: number, jobs: Figures | null, oldest_due_job_ms: number | null,
 *   slowest_routes: Route[], failing_routes: Route[], errors: RecentError[], budgets: Figures,
 *   connections: Figures, certificates: Certificate[], failed_jobs: FailedJob[],
 *   traces: import("./waterfall.js").Summary[],
 *   stranded_jobs: {site: string, name: string, count: number}[],
 *   refused_reloads: {site: string, time_ms: number, cause: string}[]}} Status
 * @typedef {{time: number, status: Status}} Reading
 *
 * @typedef {object} Section
 * @property {string} id
 * @property {string} title
 * @property {boolean} [isWide]
 * @property {(status: Status, readings: Reading[]) => HTMLElement[]} show hidden if it gives nothing.
 *   The readings are those of the last minute, the oldest first
 */

/** Rates and percentiles cover about this many seconds. */
const WINDOW = 10;

/** @type {(now: Latency, before: Latency, share: number) => string} */
const percentile = (now, before, share) => {
  const counts = now.counts.map((amount, index) => amount - before.counts[index]);
  let left = counts.reduce((sum, amount) => sum + amount) * share;
  if (left <= 0) return "–";
  const bound = now.bounds_micros[counts.findIndex((amount) => (left -= amount) <= 0)];
  return bound ? `≤ ${duration(bound / 1000)}` : "> 10 s";
};

/** @type {(before: Reading, after: Reading) => {all: number, failed: number}} */
const perSecond = (before, after) => {
  /** @type {(reading: Reading) => number} */
  const failures = ({ status }) =>
    Object.entries(status.statuses).reduce((sum, [code, amount]) => sum + (Number(code) >= 500 ? amount : 0), 0);
  const seconds = (after.time - before.time) / 1000 || 1;
  return {
    all: (after.status.requests - before.status.requests) / seconds,
    failed: (failures(after) - failures(before)) / seconds,
  };
};

/** @type {(certificate: Certificate) => HTMLElement} */
const health = ({ expires_ms, failures }) => {
  if (expires_ms === null) return failures > 0 ? badge("bad", "missing") : badge("wary", "on its way");
  if (expires_ms < Date.now()) return badge("bad", "expired");
  return failures > 0 ? badge("wary", "not renewed") : badge("good", "valid");
};

/**
 * What needs someone's attention, above all the sections.
 * @type {(status: Status) => {title: string, text: string}[]}
 */
export const alerts = ({ refused_reloads, certificates, stranded_jobs }) => [
  ...refused_reloads.map(({ site, time_ms, cause }) => ({
    title: `A reload${site && ` of ${site}`} was refused at ${moment(time_ms)}`,
    text: cause,
  })),
  ...certificates.flatMap(({ name, cause }) => (cause ? [{ title: `No new certificate for ${name}`, text: cause }] : [])),
  ...stranded_jobs.map((it) => ({
    title: `Stranded jobs of ${inSite(it.site, it.name)}: ${count(it.count)}`,
    text: `There is no _jobs/${it.name}.rex. Put it back, or delete the jobs.`,
  })),
];

/** @type {Section[]} */
export const sections = [
  {
    id: "traffic",
    title: "Traffic",
    isWide: true,
    show: (status, readings) => {
      const [first] = readings.slice(-WINDOW - 1);
      return [
        tiles({
          "requests/s": Math.round(perSecond(first, readings[readings.length - 1]).all),
          p50: percentile(status.latency, first.status.latency, 0.5),
          p99: percentile(status.latency, first.status.latency, 0.99),
          requests: status.requests,
          queued: status.queued,
          connections: status.connections.open_connections,
          streams: status.subscribers,
          sockets: status.sockets,
        }),
        bars(readings.slice(1).map((reading, index) => perSecond(readings[index], reading))),
        element("small", "Requests in each second of the last minute. Failures are red."),
      ];
    },
  },
  {
    id: "statuses",
    title: "Answers by status",
    show: ({ statuses, requests }) => [requests > 0 ? tiles(statuses, (code) => Number(code) >= 500) : empty("None yet.")],
  },
  {
    id: "jobs",
    title: "Jobs",
    show: ({ jobs, oldest_due_job_ms }) => {
      if (!jobs) return [badge("bad", "the database doesn't answer")];
      const { waiting, running, failed, ...others } = jobs;
      const oldest = oldest_due_job_ms ? duration(oldest_due_job_ms) : "–";
      return [tiles({ waiting, running, ...others, failed, "oldest due": oldest }, (name) => name === "failed")];
    },
  },
  {
    id: "failed-jobs",
    title: "Failed jobs",
    isWide: true,
    show: ({ failed_jobs }) => {
      const rows = failed_jobs.map((it) => ({
        head: [element("b", inSite(it.site, it.name)), it.key ?? "", element("small", it.id)],
        text: it.error ?? "",
        foot: [element("code", it.retry)],
      }));
      return rows.length > 0 ? [entries(rows, "")] : [];
    },
  },
  {
    id: "errors",
    title: "Latest errors",
    isWide: true,
    show: ({ errors }) => [
      entries(
        errors.map((it) => ({
          head: [badge("bad", it.error), element("b", inSite(it.site, it.source)), element("small", moment(it.time_ms))],
          text: it.message,
          foot: [element("code", it.place ?? ""), element("small", link(`#${it.request_id}`, it.request_id))],
        })),
        "None since the server started.",
      ),
    ],
  },
  {
    id: "traces",
    title: "Traces",
    isWide: true,
    show: ({ traces }) => {
      const rows = traces.map((it) => {
        const why = element("code", it.place ?? it.error ?? "");
        const parts = [verdict(it), element("b", title(it)), why, element("span", took(it.micros)), element("small", moment(it.time_ms))];
        return element("li", link(`#${it.id}`, ...parts));
      });
      return [rows.length > 0 ? element("ol", ...rows) : empty("None. A failure or a slow request leaves one.")];
    },
  },
  {
    id: "failing",
    title: "Failing routes",
    show: ({ failing_routes }) => [
      table(
        ["Route", "Failures", "Requests"],
        failing_routes.map((it) => [inSite(it.site, it.route), it.failures, it.requests]),
      ),
    ],
  },
  {
    id: "slowest",
    title: "Slowest routes",
    show: ({ slowest_routes }) => [
      table(
        ["Route", "Mean", "Requests"],
        slowest_routes.map((it) => [inSite(it.site, it.route), duration(it.mean_micros / 1000), it.requests]),
      ),
    ],
  },
  {
    id: "workers",
    title: "Workers",
    show: ({ workers }) => [
      table(
        ["Pid", "State", "Generation", "In flight"],
        workers.map((it) => [`${it.pid}`, badge(it.state === "ready" ? "good" : "wary", it.state), it.generation, it.in_flight]),
      ),
    ],
  },
  {
    id: "budgets",
    title: "Budgets",
    show: ({ budgets }) => {
      /** @type {(name: string, used: number, limit: number, format: (amount: number) => string) => (Node | string)[]} */
      const row = (name, used, limit, format) => [name, format(used), format(limit), gauge(used, limit)];
      return [
        table(
          ["Budget", "Used", "Limit", ""],
          [
            row("memory", budgets.buffer_bytes, budgets.buffer_limit, mebibytes),
            row("temporary file", budgets.spill_bytes, budgets.spill_limit, mebibytes),
            row("large bodies", budgets.body_disk_bytes, budgets.body_disk_limit, mebibytes),
            row("descriptors", budgets.descriptors, budgets.descriptor_limit, count),
          ],
        ),
      ];
    },
  },
  {
    id: "restarts",
    title: "Restarts and replays",
    show: ({ restarts, replays }) => [tiles({ ...restarts, replays })],
  },
  {
    id: "refusals",
    title: "Refused and broken",
    show: ({ refused, connections }) => [
      tiles({
        overload: refused,
        "no room": connections.refused_bodies,
        "IP limit": connections.refused_connections,
        malformed: connections.malformed_requests,
        broken: connections.broken_connections,
        "cut short": connections.cut_answers,
      }),
    ],
  },
  {
    id: "certificates",
    title: "Certificates",
    isWide: true,
    show: ({ certificates }) => {
      const rows = certificates.map((it) => ({
        head: [element("b", it.name), health(it)],
        text: [
          it.expires_ms && `Valid until ${moment(it.expires_ms)}.`,
          it.renews_ms && `${it.failures > 0 ? "Next try" : "Due"}: ${moment(it.renews_ms)}.`,
        ]
          .filter(Boolean)
          .join(" "),
      }));
      return rows.length > 0 ? [entries(rows, "")] : [];
    },
  },
];
