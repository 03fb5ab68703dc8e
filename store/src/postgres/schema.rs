//! The store's own tables in a site's schema, and the statements that use them.

use super::pipeline::Parameter;
use crate::error::FORMAT_VERSION;
use crate::key::{Key, Range, Space};
use sha2::{Digest, Sha256};

pub(super) const OWN_TABLES: [&str; 4] = ["rex_keys", "rex_commits", "rex_migrations", "rex_site"];

/// An index can't hold a long key, so one is cut in two here, and known by its start and a hash.
const INDEXED_BYTES: usize = 1024;

/// The database's clock in Unix milliseconds, or the moment that the transaction has fixed.
const NOW: &str = "(SELECT coalesce(nullif(current_setting('rex.now', true), '')::int8,
    floor(extract(epoch FROM statement_timestamp()) * 1000)::int8))";

/// Every transaction that writes reads the claims. With an index of their own, that doesn't make it
/// conflict with writes to the keys beside them.
const IS_CLAIM: &str = "is_system AND key >= 'turn:' AND key < 'turn;'";

/// Each names its tables with the schema, since a script can change the connection's search path.
pub(super) struct Statements {
    /// Quoted.
    pub(super) schema: String,
    /// In a transaction that has the lock on the schema.
    pub(super) create: String,
    pub(super) format: String,
    /// Fixes [`NOW`] for the rest of a transaction, and gives it.
    pub(super) fix_time: String,
    /// This and the next two give rows of a key's position from 1, its expiry, size and value.
    /// This one takes a single key, and the room.
    pub(super) get: String,
    /// Takes the keys and the room for them all.
    pub(super) get_many: String,
    /// Takes the keys, and for each how much of its value is wanted.
    pub(super) fetch: String,
    /// Takes [`range_columns`].
    pub(super) count: String,
    pub(super) claims: String,
    /// Forwards, and in reverse. They take a range, the most rows and bytes, and the room.
    pub(super) list: [String; 2],
    /// Conflicts if any of the keys has changed since the snapshot, and keeps them from changing.
    pub(super) lock: String,
    pub(super) put: String,
    pub(super) remove: String,
    pub(super) mark: String,
    pub(super) last_mark: String,
    pub(super) sweep: String,
}

impl Statements {
    pub(super) fn new(schema: &str) -> Self {
        let schema = format!("\"{}\"", schema.replace('"', "\"\""));
        let keys = format!("{schema}.rex_keys");
        let commits = format!("{schema}.rex_commits");
        let live = format!("(expires_ms IS NULL OR expires_ms > {NOW})");
        let is_wanted = "(k.is_system, k.key, k.key_hash) = (w.is_system, w.key, w.key_hash)";
        let found = |most: &str| {
            format!(
                "unnest($1::bool[], $2::bytea[], $3::bytea[], {most}::int4[])
                     WITH ORDINALITY AS w (is_system, key, key_hash, most, n),
                 LATERAL (SELECT expires_ms, value FROM {keys} k WHERE {is_wanted} AND {live} LIMIT 1) k"
            )
        };
        let within = |[space, start, start_rest, end, end_rest]: [&str; 5]| {
            format!(
                "FROM {keys} k WHERE k.is_system = {space} AND k.key BETWEEN {start} AND {end}
                 AND (k.key, k.key_rest) >= ({start}, {start_rest})
                 AND (k.key, k.key_rest) < ({end}, {end_rest}) AND {live}"
            )
        };
        let list = |direction: &str| {
            let order = format!("ORDER BY key {direction}, key_rest {direction}");
            format!(
                "SELECT size, expires_ms, CASE WHEN total <= $8::int8 THEN key || key_rest END,
                        CASE WHEN total <= $8 THEN value END
                 FROM (SELECT *, sum(size) OVER ({order} ROWS UNBOUNDED PRECEDING) AS total
                       FROM (SELECT *, length(key) + length(key_rest) + length(value) AS size
                             {} {order} LIMIT $6) AS page) AS summed
                 WHERE total - size <= $7::int8 {order}",
                within(["$1", "$2::bytea", "$3::bytea", "$4::bytea", "$5::bytea"])
            )
        };
        Self {
            create: format!(
                "CREATE TABLE {keys} (
                     is_system boolean NOT NULL DEFAULT false,
                     key bytea NOT NULL,
                     value bytea NOT NULL,
                     expires_ms bigint,
                     key_rest bytea NOT NULL DEFAULT '',
                     key_hash bytea NOT NULL DEFAULT '',
                     PRIMARY KEY (is_system, key, key_hash)
                 ) WITH (fillfactor = 85, autovacuum_vacuum_scale_factor = 0.02);
                 CREATE INDEX rex_keys_by_expiry ON {keys} (expires_ms) WHERE expires_ms IS NOT NULL;
                 CREATE INDEX rex_keys_of_claims ON {keys} (key) WHERE {IS_CLAIM};
                 CREATE TABLE {commits} (
                     connection bigint PRIMARY KEY,
                     number bigint NOT NULL,
                     at timestamptz NOT NULL DEFAULT now()
                 ) WITH (fillfactor = 50);
                 CREATE TABLE {schema}.rex_migrations (
                     name text PRIMARY KEY,
                     sha256 bytea NOT NULL,
                     at timestamptz NOT NULL DEFAULT now()
                 );
                 CREATE TABLE {schema}.rex_site AS SELECT {FORMAT_VERSION}::bigint AS format"
            ),
            format: format!("SELECT max(format) FROM {schema}.rex_site"),
            // A scan of the whole table would conflict with every write to it, however small it is.
            fix_time: format!(
                "SELECT set_config('rex.now', {NOW}::text, true)::int8,
                        set_config('enable_seqscan', 'off', true)"
            ),
            get: format!(
                "SELECT 1::int8, expires_ms, length(value), CASE WHEN length(value) <= $4::int8 THEN value END
                 FROM {keys} WHERE is_system = $1 AND key = $2 AND key_hash = $3 AND {live}"
            ),
            get_many: format!(
                "SELECT n, expires_ms, length(value),
                        CASE WHEN sum(length(value)) OVER () <= $4::int8 THEN value END
                 FROM {}",
                found("NULL")
            ),
            fetch: format!(
                "SELECT n, expires_ms, length(value), substring(value FOR most) FROM {}",
                found("$4")
            ),
            count: format!(
                "SELECT (SELECT count(*) FROM (SELECT 1 {} LIMIT r.most) AS counted)
                 FROM unnest($1::bool[], $2::bytea[], $3::bytea[], $4::bytea[], $5::bytea[], $6::int8[])
                     WITH ORDINALITY AS r (is_system, low, low_rest, high, high_rest, most, n)
                 ORDER BY n",
                within(["r.is_system", "r.low", "r.low_rest", "r.high", "r.high_rest"])
            ),
            claims: format!("SELECT key, value FROM {keys} WHERE {IS_CLAIM} AND {live} ORDER BY key"),
            list: [list("ASC"), list("DESC")],
            lock: format!(
                "SELECT FROM {keys} k, unnest($1::bool[], $2::bytea[], $3::bytea[]) AS w (is_system, key, key_hash)
                 WHERE {is_wanted} FOR SHARE OF k"
            ),
            put: format!(
                "INSERT INTO {keys} (is_system, key, key_hash, key_rest, value, expires_ms)
                 SELECT * FROM unnest($1::bool[], $2::bytea[], $3::bytea[], $4::bytea[], $5::bytea[], $6::int8[])
                 ON CONFLICT (is_system, key, key_hash)
                 DO UPDATE SET value = excluded.value, expires_ms = excluded.expires_ms"
            ),
            remove: format!(
                "DELETE FROM {keys} k
                 USING unnest($1::bool[], $2::bytea[], $3::bytea[]) AS w (is_system, key, key_hash)
                 WHERE {is_wanted}"
            ),
            mark: format!(
                "INSERT INTO {commits} VALUES ($1, $2)
                 ON CONFLICT (connection) DO UPDATE SET number = excluded.number, at = now()
                 RETURNING (SELECT max(format) FROM {schema}.rex_site)"
            ),
            // It is a write so that it waits for a transaction that has marked the row and not ended.
            last_mark: format!(
                "INSERT INTO {commits} VALUES ($1, 0)
                 ON CONFLICT (connection) DO UPDATE SET at = now() RETURNING number"
            ),
            sweep: format!(
                "WITH marks AS (DELETE FROM {commits} WHERE at < now() - interval '7 days')
                 DELETE FROM {keys} WHERE ctid = ANY (ARRAY(
                     SELECT ctid FROM {keys} WHERE expires_ms <= {NOW}
                     ORDER BY expires_ms LIMIT $1 FOR UPDATE SKIP LOCKED))
                 RETURNING 1"
            ),
            schema,
        }
    }
}

/// The part of a key that is indexed, and the rest. The pairs have the same order as the keys.
pub(super) fn split(name: &[u8]) -> (&[u8], &[u8]) {
    name.split_at(name.len().min(INDEXED_BYTES))
}

/// A key's `is_system`, `key` and `key_hash`.
pub(super) fn identity(key: &Key) -> (bool, &[u8], Vec<u8>) {
    let (start, rest) = split(key.name.as_bytes());
    let hash = if rest.is_empty() { Vec::new() } else { Sha256::digest(rest).to_vec() };
    (key.space == Space::System, start, hash)
}

/// Three parameters: an array for each part of the keys' [`identity`].
pub(super) fn key_columns<'a>(keys: impl IntoIterator<Item = &'a Key>) -> Vec<Parameter<'a>> {
    let (spaces, starts, hashes): (Vec<_>, Vec<_>, Vec<_>) =
        keys.into_iter().map(identity).collect();
    vec![Box::new(spaces), Box::new(starts), Box::new(hashes)]
}

/// A range's space, and both parts of each bound.
pub(super) fn bounds(range: &Range) -> (bool, &[u8], &[u8], &[u8], &[u8]) {
    let ((low, low_rest), (high, high_rest)) = (split(&range.start), split(&range.end));
    (range.space == Space::System, low, low_rest, high, high_rest)
}

/// Six parameters: an array for each part of the ranges' [`bounds`], and where each count may stop.
pub(super) fn range_columns<'a>(
    ranges: impl Iterator<Item = (&'a Range, i64)>,
) -> Vec<Parameter<'a>> {
    let (all, most): (Vec<_>, Vec<_>) = ranges.map(|(range, most)| (bounds(range), most)).unzip();
    let (spaces, a, b, c, d): (Vec<_>, Vec<_>, Vec<_>, Vec<_>, Vec<_>) = all.into_iter().collect();
    vec![Box::new(spaces), Box::new(a), Box::new(b), Box::new(c), Box::new(d), Box::new(most)]
}
