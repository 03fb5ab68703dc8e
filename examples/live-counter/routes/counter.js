// Keeps the number on the page in step with the server.

const count = /** @type {HTMLOutputElement} */ (document.getElementById("count"));
const link = /** @type {HTMLElement} */ (document.getElementById("link"));
const add = /** @type {HTMLButtonElement} */ (document.getElementById("add"));

/**
 * News of two clicks can arrive out of order, so the larger count wins.
 * @param {{count: number}} news
 * @returns {void}
 */
function showCount(news) {
  count.value = String(Math.max(news.count, Number(count.value)));
}

/**
 * @param {"live" | "offline"} state
 * @returns {void}
 */
function showLink(state) {
  link.dataset.state = state;
  link.textContent = state === "live" ? "Live" : "Offline";
}

/**
 * @param {"GET" | "POST"} method GET reads the count, and POST adds one.
 * @returns {Promise<void>}
 */
async function callCounter(method) {
  const answer = await fetch("/count", { method }).catch(() => undefined);
  if (answer?.ok) showCount(await answer.json());
  showLink(answer?.ok && stream.readyState === EventSource.OPEN ? "live" : "offline");
}

const stream = new EventSource("/live");
// Clicks made while the stream was down are not sent again, so catch up on each connection.
stream.addEventListener("open", () => callCounter("GET"));
stream.addEventListener("message", (event) => showCount(JSON.parse(event.data)));
stream.addEventListener("error", () => showLink("offline"));
add.addEventListener("click", () => callCounter("POST"));
