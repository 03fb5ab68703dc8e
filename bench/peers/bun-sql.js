// The benchmark's SQL site on Bun: on PostgreSQL if `POSTGRES_URL` is set, and otherwise on SQLite.

import { readFileSync } from "node:fs";
import { openDatabase } from "./sqlite.js";
import { LISTENING } from "./listening.js";

const SCHEMA = readFileSync(`${import.meta.dir}/../sql-site/migrations/1-tickets.sql`, "utf8");
const PAGE =
  "select title, name, cents from tickets join users on users.id = author where org = $1 order by tickets.id desc limit 20";

/** @typedef {{page: (org: number) => unknown, charge: (id: number) => boolean | Promise<boolean>}} Queries */

/** @returns {Queries} */
function onSqlite() {
  const db = openDatabase();
  const page = db.query(PAGE);
  /** @type {import("bun:sqlite").Statement<{cents: number}, [number]>} */
  const read = db.query("select cents from users where id = ?");
  const write = db.query("update users set cents = ? where id = ?");
  const charge = db.transaction((/** @type {number} */ id) => {
    const cents = read.get(id)?.cents ?? 0;
    if (cents > 0) write.run(cents - 1, id);
    return cents > 0;
  });
  return { page: (org) => page.all(org), charge: (id) => charge.immediate(id) };
}

/**
 * Its transaction locks the row that it reads, which is the fastest way to be right.
 * @param {string} url
 * @returns {Promise<Queries>}
 */
async function onPostgres(url) {
  const sql = new Bun.SQL(url, { max: 16 });
  await sql.begin(async (transaction) => {
    await transaction`select pg_advisory_xact_lock(1)`;
    const [{ made }] = await transaction`select to_regclass('users') is not null as made`;
    if (!made) await transaction.unsafe(SCHEMA).simple();
  });
  return {
    page: (org) =>
      sql`select title, name, cents from tickets join users on users.id = author where org = ${org} order by tickets.id desc limit 20`,
    charge: (id) =>
      sql.begin(async (transaction) => {
        const [{ cents }] = await transaction`select cents from users where id = ${id} for update`;
        if (cents > 0) await transaction`update users set cents = ${cents - 1} where id = ${id}`;
        return cents > 0;
      }),
  };
}

const { page, charge } = Bun.env.POSTGRES_URL ? await onPostgres(Bun.env.POSTGRES_URL) : onSqlite();

Bun.serve({
  ...LISTENING,
  routes: {
    "/orgs/:id/tickets": async ({ params }) => Response.json(await page(Number(params.id))),
    "/users/:id/charge": async ({ params }) =>
      (await charge(Number(params.id))) ? Response.json({ ok: true }) : Response.json({ error: "not enough" }, { status: 402 }),
  },
});
