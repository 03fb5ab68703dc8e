// Keeps a socket to the room open, shows what comes, and sends what is typed.

/**
 * @typedef {{id: string, from: string, text: string, at: number}} Message
 * @typedef {{ready?: true, messages?: Message[], opened?: string, problem?: string, "signed-out"?: true}} Update
 */

/** @type {(selector: string, within?: ParentNode) => HTMLElement} */
const find = (selector, within = document) => /** @type {HTMLElement} */ (within.querySelector(selector));
const [list, composer, problem, link] = ["#messages", "#composer", "#problem", "#link"].map((it) => find(it));
const input = /** @type {HTMLInputElement} */ (find("input", composer));
const template = /** @type {HTMLTemplateElement} */ (find("#message"));
const me = find(".chat").dataset.me;

/** The server closes with this code when the page should not come back. */
const TURNED_AWAY = 4000;
/** Messages from one person this close together share a heading. */
const SAME_TURN_MS = 5 * 60_000;

/** @type {WebSocket} */
let socket;
let pauseMs = 250;

function connect() {
  socket = new WebSocket(`${location.origin.replace("http", "ws")}${location.pathname}/socket`);
  socket.onmessage = ({ data }) => receive(JSON.parse(data));
  socket.onclose = ({ code }) => {
    if (code === TURNED_AWAY) location.assign("/");
    showLink(false);
    setTimeout(reconnect, pauseMs * (1 + Math.random()));
    pauseMs = Math.min(pauseMs * 2, 5000);
  };
}

/** A browser doesn't say why a handshake failed, so ask whether the room is still open to us. */
async function reconnect() {
  const page = await fetch(location.href, { method: "HEAD" }).catch(() => null);
  if (page?.redirected || page?.status === 404) location.assign("/");
  else connect();
}

/** @param {Update} update */
function receive(update) {
  if (update.ready) {
    pauseMs = 250;
    showLink(true);
  }
  if (update.opened) showRoom(update.opened);
  if (update.problem) {
    problem.textContent = update.problem;
    problem.hidden = false;
  }
  if (update["signed-out"]) location.assign("/sign-in");
  update.messages?.forEach(showMessage);
}

/** @param {boolean} isLive */
function showLink(isLive) {
  link.textContent = isLive ? "Live" : "Reconnecting";
  link.classList.toggle("live", isLive);
  find("button", composer).toggleAttribute("disabled", !isLive);
}

/** @param {string} name */
function showRoom(name) {
  const anchor = document.createElement("a");
  anchor.href = `/rooms/${name}`;
  anchor.textContent = name;
  find("#rooms").append(anchor);
}

/**
 * Puts it in its place by id, unless it is there already.
 * @param {Message} message
 */
function showMessage({ id, from, text, at }) {
  if (document.getElementById(id)) return;
  const item = /** @type {HTMLElement} */ (find("li", template.content).cloneNode(true));
  item.id = id;
  Object.assign(item.dataset, { from, at });
  item.classList.toggle("mention", text.split(/[^@\w]/).includes(`@${me}`));
  find("img", item).setAttribute("src", `/avatars/${from}`);
  find("b", item).textContent = from;
  find("time", item).textContent = timeOf(new Date(at));
  find("p", item).textContent = text;

  const later = Array.from(list.querySelectorAll("li")).find((other) => other.id > id);
  list.insertBefore(item, later ?? null);
  markTurn(item);
  if (later) markTurn(later);
}

/** @param {HTMLElement} item */
function markTurn(item) {
  const before = /** @type {HTMLElement | null} */ (item.previousElementSibling)?.dataset;
  const { from, at } = item.dataset;
  item.classList.toggle("follows", before?.from === from && Number(at) - Number(before?.at) < SAME_TURN_MS);
}

/** @param {Date} date */
function timeOf(date) {
  const isToday = date.toDateString() === new Date().toDateString();
  return date.toLocaleString([], { dateStyle: isToday ? undefined : "medium", timeStyle: "short" });
}

composer.onsubmit = (event) => {
  event.preventDefault();
  socket.send(input.value);
  input.value = "";
  problem.hidden = true;
  find("#scroller").scrollTop = 0;
};

connect();
