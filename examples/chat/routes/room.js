// Keeps a socket to the room open, shows what comes, and sends what is typed.

import { Outbox } from "./outbox.js";

/**
 * @typedef {{id: string, from: string, text: string, at: number, key?: string}} Message
 * @typedef {{id: string, name: string}} Room
 * @typedef {{"last-event"?: string, rooms?: Room[], messages?: Message[], key?: string, problem?: string, "signed-out"?: true}} Update
 */

/** @type {(selector: string, within?: ParentNode) => HTMLElement} */
const find = (selector, within = document) => /** @type {HTMLElement} */ (within.querySelector(selector));
const [list, composer, problem, link] = ["#messages", "#composer", "#problem", "#link"].map((it) => find(it));
const input = /** @type {HTMLInputElement} */ (find("input", composer));
const template = /** @type {HTMLTemplateElement} */ (find("#message"));
const me = find(".chat").dataset.me;
const outbox = new Outbox(`${me}:${location.pathname}`, find("#unsent"));

/** The server closes with this code when the page should not come back. */
const TURNED_AWAY = 4000;
/** Messages from one person this close together share a heading. */
const SAME_TURN_MS = 5 * 60_000;
/** A link that gives no answer for this long is dead, though the browser may not know it for minutes. */
const ANSWER_MS = 15_000;

/** @type {WebSocket | undefined} */
let socket;
let pauseMs = 250;
let answerTimer = 0;
/** The id of the event up to which the page has every message. Empty before it has any. */
let completeUntil = "";

function connect() {
  socket = new WebSocket(`${location.origin.replace("http", "ws")}${location.pathname}/socket`);
  socket.onopen = () => outbox.drafts.forEach(send);
  socket.onmessage = ({ data }) => receive(JSON.parse(data));
  socket.onclose = ({ code }) => (code === TURNED_AWAY ? location.assign("/") : hangUp());
  expectAnswer();
}

/** Lets go of the socket, and tries again after a pause. */
function hangUp() {
  if (!socket) return;
  socket.onopen = socket.onmessage = socket.onclose = null;
  socket.close();
  socket = undefined;
  stopExpecting();
  showLink(false);
  setTimeout(reconnect, pauseMs * (1 + Math.random()));
  pauseMs = Math.min(pauseMs * 2, 5000);
}

/** A browser doesn't say why a handshake failed, so ask whether the room is still open to us. */
async function reconnect() {
  const page = await fetch(location.href, { method: "HEAD", signal: AbortSignal.timeout(ANSWER_MS) }).catch(() => null);
  if (page?.redirected || page?.status === 404) location.assign("/");
  else connect();
}

function expectAnswer() {
  answerTimer ||= setTimeout(hangUp, ANSWER_MS);
}

function stopExpecting() {
  clearTimeout(answerTimer);
  answerTimer = 0;
}

/**
 * Without an open socket it stays in the outbox, all of which is sent when the next one opens.
 * @param {import("./outbox.js").Draft} draft
 */
function send(draft) {
  if (socket?.readyState !== WebSocket.OPEN) return;
  socket.send(JSON.stringify(draft));
  expectAnswer();
}

/** @param {Update} update */
function receive(update) {
  if (update["signed-out"]) location.assign("/sign-in");
  update.rooms?.forEach(showRoom);
  update.messages?.forEach(showMessage);
  const answered = outbox.take(update.key);
  if (update.problem) {
    problem.textContent = update.problem;
    problem.hidden = false;
    input.value = [input.value, answered?.text].filter(Boolean).join(" ");
  }
  if (update["last-event"]) void catchUp(update["last-event"]);
  stopExpecting();
  if (outbox.drafts.length > 0) expectAnswer();
}

/**
 * Fetches what was said while the page had no socket. The socket brings all that comes later.
 * @param {string} lastEvent the newest when the socket opened
 */
async function catchUp(lastEvent) {
  const opened = socket;
  /** @type {string | undefined} */
  let after = completeUntil;
  try {
    while (after) {
      const answer = await fetch(`${location.pathname}/messages?after=${after}`, { signal: AbortSignal.timeout(ANSWER_MS) });
      /** @type {(Message & {event: string})[]} */
      const messages = await answer.json();
      messages.forEach(showMessage);
      after = messages.at(-1)?.event;
    }
  } catch {
    if (socket === opened) hangUp();
  }
  if (socket !== opened) return;
  completeUntil = lastEvent;
  pauseMs = 250;
  showLink(true);
}

/** @param {boolean} isLive */
function showLink(isLive) {
  link.textContent = isLive ? "Live" : "Reconnecting";
  link.classList.toggle("live", isLive);
}

/** @param {Room} room */
function showRoom({ id, name }) {
  if (document.querySelector(`#rooms [href="/rooms/${id}"]`)) return;
  find("#rooms").append(Object.assign(document.createElement("a"), { href: `/rooms/${id}`, textContent: name }));
}

/**
 * Puts it in its place by id, unless it is there already.
 * @param {Message} message
 */
function showMessage({ id, from, text, at, key }) {
  if (from === me) outbox.take(key);
  if (document.getElementById(id)) return;
  const item = /** @type {HTMLElement} */ (find("li", template.content).cloneNode(true));
  item.id = id;
  Object.assign(item.dataset, { from, at });
  item.classList.toggle("mention", text.split(/[^@\w]/).includes(`@${me}`));
  find("img", item).setAttribute("src", `/avatars/${from}`);
  find("b", item).textContent = from;
  find("time", item).textContent = timeOf(new Date(at));
  find("p", item).textContent = text;

  /** @type {HTMLElement | null} */
  let later = null;
  for (let other = list.lastElementChild; other && other.id > id; other = other.previousElementSibling) {
    later = /** @type {HTMLElement} */ (other);
  }
  list.insertBefore(item, later);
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
  if (input.value.trim()) send(outbox.add(input.value));
  input.value = "";
  problem.hidden = true;
  find("#scroller").scrollTop = 0;
};

connect();
