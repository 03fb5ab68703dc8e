//! Export, import and reindex. They take connections from a pool, to keep their large commands
//! out of the pipeline that requests share.

use super::server::Server;
use super::{Redis, Stretch, range, scripts, text};
use crate::StoreError;
use crate::table::{Entry, Moment};
use crate::transfer::{PAGE_BYTES, PAGE_ROWS, Page, Record};
use deadpool_redis::{Connection, Pool, PoolError};
use redis::{FromRedisValue, ScriptInvocation};

/// Lasts for one transfer, because a connection works only while the runtime that made it does.
pub(crate) struct Bulk<'a> {
    server: &'a Server,
    pool: Pool,
}

impl Redis {
    pub(crate) async fn bulk(&self) -> Result<Bulk<'_>, StoreError> {
        self.client.connect().await?;
        Ok(Bulk { server: &self.client.server, pool: self.client.server.pool()? })
    }
}

impl Bulk<'_> {
    pub(crate) async fn page(&self, start: Vec<u8>) -> Result<Page, StoreError> {
        let mut script = range(&self.server.names, &start, &[0xFF], PAGE_ROWS);
        let Stretch { rows, next } = self.run(script.arg(true)).await?;
        let mut page = Page::default();
        for (key, value, expires) in rows {
            // The script stops where a page is full.
            let _ = page.push(&key, Entry { value: text(value), expires: expires.map(Moment) });
        }
        page.next = next;
        Ok(page)
    }

    pub(crate) async fn load(&self, records: &[Record]) -> Result<(), StoreError> {
        let mut records = records.iter().peekable();
        while records.peek().is_some() {
            let mut script = scripts::LOAD.on(&self.server.names);
            let mut bytes = 0;
            for Record { key, value, expires } in records.by_ref().take(PAGE_ROWS) {
                script.arg(key).arg(value).arg(expires.map_or(0, |Moment(at_ms)| at_ms));
                bytes += key.len() + value.len();
                if bytes >= PAGE_BYTES {
                    break;
                }
            }
            self.run::<()>(&script).await?;
        }
        Ok(())
    }

    pub(crate) async fn reindex(&self) -> Result<u64, StoreError> {
        let names = &self.server.names;
        let (mut cursor, mut gained) = (0, 0);
        loop {
            let mut scan = redis::cmd("SCAN");
            scan.arg(cursor).arg("MATCH").arg(names.pattern());
            scan.arg("COUNT").arg(PAGE_ROWS).arg("TYPE").arg("string");
            let found = scan.query_async(&mut self.connection().await?).await;
            let (next, found): (u64, Vec<Vec<u8>>) = found.map_err(|e| self.server.failed(&e))?;
            let keys: Vec<&str> = found.iter().filter_map(|name| names.key_at(name)).collect();
            gained += self.run::<u64>(scripts::INDEX.on(names).arg(keys)).await?;
            if next == 0 {
                return Ok(gained);
            }
            cursor = next;
        }
    }

    async fn run<T: FromRedisValue>(&self, script: &ScriptInvocation<'_>) -> Result<T, StoreError> {
        let reply = script.invoke_async(&mut self.connection().await?).await;
        reply.map_err(|error| self.server.failed(&error))
    }

    /// The pool tests a connection first, so one that closed while a slow reader held an export
    /// up is replaced.
    async fn connection(&self) -> Result<Connection, StoreError> {
        self.pool.get().await.map_err(|error| match error {
            PoolError::Backend(error) => self.server.connect_failed(&error),
            PoolError::Timeout(_) => self.server.timed_out(),
            other => self.server.unavailable(other),
        })
    }
}
