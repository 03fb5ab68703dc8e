// The benchmark's database routes on Bun: on Redis if `REDIS_URL` is set, and otherwise on SQLite.

import { Database } from "bun:sqlite";

const USER_KEYS = Array.from({ length: 20 }, (_, index) => `user:${index + 1}`);
const OK = { ok: true };

/** @typedef {(request: Bun.BunRequest<"/:id">) => Response | Promise<Response>} Handler */
/** @typedef {{key: string, value: string}} Row */

/**
 * @param {(string | null | undefined)[]} values
 * @returns {Response}
 */
function page(values) {
  return Response.json({ users: values.map((value) => JSON.parse(value ?? "null")) });
}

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
      const text = await Bun.redis.get(`user:${params.id}`);
      if (text === null) return new Response("No such user", { status: 404 });
      return Response.json(JSON.parse(text));
    },
    "/page/many": async () => page(await Bun.redis.mget(...USER_KEYS)),
    "/visits": async () => {
      await Bun.redis.set("visit", "a small value");
      return Response.json(OK);
    },
  };
}

/**
 * With the journal mode and durability that rex-supervisor uses.
 * @returns {Record<string, Handler>}
 */
function sqliteRoutes() {
  const db = new Database("bun.db");
  db.run("PRAGMA busy_timeout = 5000; PRAGMA synchronous = FULL");
  db.run("CREATE TABLE IF NOT EXISTS kv (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID");
  /** @type {import("bun:sqlite").Statement<Row, [string]>} */
  const get = db.query("SELECT value FROM kv WHERE key = ?");
  /** @type {import("bun:sqlite").Statement<Row, string[]>} */
  const getMany = db.query(`SELECT key, value FROM kv WHERE key IN (${USER_KEYS.map(() => "?").join()})`);
  const set = db.query("INSERT OR REPLACE INTO kv VALUES (?, ?)");
  const balanceOf = (/** @type {string} */ key) => Number(get.get(key)?.value ?? 1_000_000);
  const transfer = db.transaction((/** @type {string} */ from, /** @type {string} */ to) => {
    const balance = balanceOf(from);
    if (balance < 1) return false;
    set.run(from, String(balance - 1));
    set.run(to, String(balanceOf(to) + 1));
    return true;
  });
  const account = () => `account:${Math.floor(Math.random() * 256)}`;

  return {
    "/seed": async (request) => {
      for (const { key, value } of /** @type {Row[]} */ (await request.json())) set.run(key, value);
      return Response.json(OK);
    },
    "/page/many": () => {
      const found = new Map(getMany.all(...USER_KEYS).map((row) => [row.key, row.value]));
      return page(USER_KEYS.map((key) => found.get(key)));
    },
    "/page/each": () => page(USER_KEYS.map((key) => get.get(key)?.value)),
    "/transfer": () =>
      transfer.immediate(account(), account())
        ? Response.json(OK)
        : Response.json({ error: "not enough" }, { status: 402 }),
  };
}

export const dataRoutes = Bun.env.REDIS_URL ? redisRoutes() : sqliteRoutes();
