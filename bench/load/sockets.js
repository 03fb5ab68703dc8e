// Drives WebSockets, and prints its totals as `benchmark/wrk.lua` does.
//
// usage: sockets.js echo|broadcast URL CONNECTIONS SECONDS
// echo: each client sends a message whenever its last has come back.
// broadcast: a few clients do so, and every message reaches all clients.

const [kind, url, connections, seconds] = Bun.argv.slice(2);
const BROADCAST_SENDERS = 4;
const PADDING = "x".repeat(60);

/** @type {number[]} */
const latencies = [];
let received = 0;
let broken = 0;

/**
 * @param {number} index
 * @returns {Promise<() => void>} Once it is open, a function that sends its next message.
 */
function connect(index) {
  const socket = new WebSocket(String(url));
  const own = `${index} ${PADDING}`;
  let sentAt = 0;
  const send = () => {
    sentAt = performance.now();
    socket.send(own);
  };
  socket.addEventListener("message", ({ data }) => {
    received += 1;
    if (data !== own) return;
    latencies.push(performance.now() - sentAt);
    send();
  });
  socket.addEventListener("close", () => (broken += 1));
  return new Promise((resolve, reject) => {
    socket.addEventListener("open", () => resolve(send));
    socket.addEventListener("error", reject);
  });
}

const clients = [];
for (let index = 0; index < Number(connections); index += 1) clients.push(await connect(index));

const began = performance.now();
for (const send of kind === "echo" ? clients : clients.slice(0, BROADCAST_SENDERS)) send();
await Bun.sleep(Number(seconds) * 1000);

const micros = (performance.now() - began) * 1000;
latencies.sort((a, b) => a - b);
const percentile = (/** @type {number} */ share) => (latencies[Math.floor(latencies.length * share)] ?? 0) * 1000;
const totals = { requests: received, micros, p50: percentile(0.5), p99: percentile(0.99) };
console.log(JSON.stringify({ ...totals, bad_statuses: 0, socket_errors: broken }));
process.exit();

export {};
