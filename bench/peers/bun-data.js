// The benchmark's routes that use keys, on Bun: on Redis if `REDIS_URL` is set, and otherwise on SQLite.

import { openDatabase } from "./sqlite.js";

const NOTE_IDS = Array.from({ length: 20 }, (_, index) => index + 10);
const OK = { ok: true };
const HTML = { "content-type": "text/html; charset=utf-8" };

/** @typedef {(request: Bun.BunRequest<"/:id/:note">) => Response | Promise<Response>} Handler */
/** @typedef {{key: string, value: string}} Row */
/** @typedef {{id: number, name: string, email: string}} User */

const parse = (/** @type {string | null | undefined} */ text) => (text ? JSON.parse(text) : null);
const noteKeys = (/** @type {string} */ user) => NOTE_IDS.map((id) => `note:${user}:${id}`);
const signInFirst = () => new Response("Sign in first", { status: 401 });

/**
 * `Bun.redis` connects to `REDIS_URL`, and pipelines concurrent calls.
 * @returns {Record<string, Handler>}
 */
function redisRoutes() {
  return {
    "/seed": async (request) => {
      const rows = /** @type {Row[]} */ (await request.json());
      await Promise.all(rows.map(({ key, value }) => Bun.redis.set(key, value)));
      return Response.json(OK);
    },
    "/users/:id": async ({ params }) => {
      const user = parse(await Bun.redis.get(`user:${params.id}`));
      return user ? Response.json(user) : new Response("No such user", { status: 404 });
    },
    "/users/:id/notes/many": async ({ params }) =>
      Response.json({ notes: (await Bun.redis.mget(...noteKeys(params.id))).map(parse) }),
    "/users/:id/notes/:note": async (request) => {
      await Bun.redis.set(`note:${request.params.id}:${request.params.note}`, await request.text());
      return Response.json(OK);
    },
    "/me": async ({ cookies }) => {
      const session = parse(await Bun.redis.get(`session:${cookies.get("session")}`));
      const user = session && parse(await Bun.redis.get(`user:${session.user}`));
      return user ? Response.json({ name: user.name, email: user.email }) : signInFirst();
    },
  };
}

/** @returns {Record<string, Handler>} */
function sqliteRoutes() {
  const db = openDatabase();
  db.run("CREATE TABLE IF NOT EXISTS kv (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID");
  /** @type {import("bun:sqlite").Statement<Row, [string]>} */
  const get = db.query("SELECT value FROM kv WHERE key = ?");
  /** @type {import("bun:sqlite").Statement<Row, string[]>} */
  const getMany = db.query(`SELECT key, value FROM kv WHERE key IN (${NOTE_IDS.map(() => "?").join()})`);
  /** @type {import("bun:sqlite").Statement<Row, [string, string]>} */
  const list = db.query("SELECT value FROM kv WHERE key > ? AND key < ? ORDER BY key LIMIT 20");
  const set = db.query("INSERT INTO kv VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value");
  const seed = db.transaction((/** @type {Row[]} */ rows) => rows.forEach(({ key, value }) => set.run(key, value)));
  const balanceOf = (/** @type {string} */ key) => Number(get.get(key)?.value ?? 1_000_000);
  const transfer = db.transaction((/** @type {string} */ from, /** @type {string} */ to) => {
    const balance = balanceOf(from);
    if (balance < 1) return false;
    set.run(from, String(balance - 1));
    set.run(to, String(balanceOf(to) + 1));
    return true;
  });

  /**
   * @param {Bun.BunRequest} request
   * @returns {User | null}
   */
  function signedIn({ cookies }) {
    const session = parse(get.get(`session:${cookies.get("session")}`)?.value);
    return session && parse(get.get(`user:${session.user}`)?.value);
  }

  return {
    "/seed": async (request) => {
      seed.immediate(/** @type {Row[]} */ (await request.json()));
      return Response.json(OK);
    },
    "/users/:id/notes/many": ({ params }) => {
      const keys = noteKeys(params.id);
      const found = new Map(getMany.all(...keys).map((row) => [row.key, row.value]));
      return Response.json({ notes: keys.map((key) => parse(found.get(key))) });
    },
    "/users/:id/notes/each": ({ params }) =>
      Response.json({ notes: noteKeys(params.id).map((key) => parse(get.get(key)?.value)) }),
    "/me/notes": (request) => {
      const user = signedIn(request);
      if (!user) return signInFirst();
      const escape = Bun.escapeHTML;
      let items = "";
      for (const row of list.all(`note:${user.id}:`, `note:${user.id};`)) {
        const note = JSON.parse(row.value);
        items += `<li><a href="/notes/${escape(note.id)}">${escape(note.title)}</a> ${escape(note.text)}</li>`;
      }
      return new Response(`<h1>Notes of ${escape(user.name)}</h1><ul>${items}</ul>`, { headers: HTML });
    },
    "/me/notes/:id": async (request) => {
      const user = signedIn(request);
      if (!user) return signInFirst();
      const { title, text } = /** @type {Record<string, unknown>} */ (await request.json());
      if (typeof title !== "string" || typeof text !== "string") {
        return new Response("Give a title and a text", { status: 422 });
      }
      const { id } = request.params;
      set.run(`note:${user.id}:${id}`, JSON.stringify({ id, title, text, edited: Date.now() }));
      return Response.json(OK);
    },
    "/transfer": ({ url }) => {
      const query = new URL(url).searchParams;
      return transfer.immediate(`account:${query.get("from")}`, `account:${query.get("to")}`)
        ? Response.json(OK)
        : Response.json({ error: "not enough" }, { status: 402 });
    },
  };
}

export const dataRoutes = Bun.env.REDIS_URL ? redisRoutes() : sqliteRoutes();
