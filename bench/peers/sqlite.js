// SQLite as the Bun peers use it. The harness has made the file, with its tables and in WAL mode.

import { Database } from "bun:sqlite";

/**
 * As durable as rex-supervisor is in the same race, and with the tuning that guides to SQLite advise.
 * @returns {Database}
 */
export function openDatabase() {
  const db = new Database("bun.db");
  db.run(`PRAGMA busy_timeout = 10000; PRAGMA synchronous = ${Bun.env.SQLITE_SYNC}; PRAGMA foreign_keys = ON`);
  db.run("PRAGMA cache_size = -32000; PRAGMA mmap_size = 268435456; PRAGMA temp_store = MEMORY");
  return db;
}
