// Holds many streams through a gateway, checks every event, and prints its totals as
// `benchmark/wrk.lua` does. A latency runs from the upstream's write to this program's read.
//
// usage: streams.js URL STREAMS EVENTS PAUSE_MS

import { readEvents } from "./events.js";

const [url, ...numbers] = Bun.argv.slice(2);
const [streams = 0, events = 0, pause = 0] = numbers.map(Number);
// Streams that began together would tick together, which lets a server batch more than real ones do.
const RAMP_MS = 500;

/** @type {number[]} */
const latencies = [];
let wrong = 0;

/**
 * @param {number} index
 * @returns {Promise<void>}
 */
async function follow(index) {
  await Bun.sleep((index / streams) * RAMP_MS);
  const { status, body } = await fetch(String(url), { method: "POST", body: JSON.stringify({ events, pause }) });
  let received = 0;
  if (status === 200 && body) {
    await readEvents(body, (tokens) => {
      for (const token of tokens) {
        const [word, number, sentAt] = token.split(" ");
        received += 1;
        if (word !== "TOKEN" || Number(number) !== received) wrong += 1;
        latencies.push(performance.timeOrigin + performance.now() - Number(sentAt));
      }
    });
  }
  if (received !== events) wrong += 1;
}

const began = performance.now();
const ends = await Promise.allSettled(Array.from({ length: streams }, (_, index) => follow(index)));
const micros = (performance.now() - began) * 1000;
latencies.sort((a, b) => a - b);
const percentile = (/** @type {number} */ share) => (latencies[Math.floor(latencies.length * share)] ?? 0) * 1000;
const totals = { requests: latencies.length, micros, p50: percentile(0.5), p99: percentile(0.99) };
const broken = ends.filter((end) => end.status === "rejected").length;
console.log(JSON.stringify({ ...totals, bad_statuses: wrong, socket_errors: broken }));
