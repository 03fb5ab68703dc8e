//! Carries a script's SQL to its transaction.

use super::database::{make_room, outage};
use super::perform::Scope;
use crate::budget::{Need, Room};
use crate::ending::Ending;
use crate::failure::{ErrorCode, Failure};
use rex_protocol::{Answer, Place, ScriptId, Setup, SqlCall};
use rex_store::{Queried, SqlFailure, SqlLabel, SqlQuery, StoreError};

/// A read that outgrows its room is made again, so it starts with this much if the budget has it.
const SPARE_BYTES: usize = 256 << 10;

/// A statement that fails ends the invocation, since it may be an earlier one that the script has
/// gone on from.
pub(super) async fn call(call: SqlCall, scope: &mut Scope<'_>) -> Result<Answer, Ending> {
    let (is_dropped, statement) = match call {
        SqlCall::Query(statement) => (false, statement),
        SqlCall::Execute(statement) => (true, statement),
    };
    let Place { script, line, column } = scope.place;
    let gas = if scope.gas == 0 { u64::MAX } else { scope.gas };
    let query = SqlQuery { statement, gas, label: [script.0, line, column] };
    let result = match scope.transactions.open() {
        Some(transaction) if is_dropped => {
            transaction.execute(query).await.map(|goes_on| goes_on.then(Queried::default))
        }
        _ => run(query, scope).await,
    };
    match result {
        Ok(Some(_)) if is_dropped => Ok(Answer::True),
        Ok(Some(Queried { rows, gas })) => Ok(Answer::Table { rows, gas }),
        Ok(None) => Err(Ending::Repeat),
        Err(StoreError::Statement { label, failure }) => {
            Err(failed(label, failure, scope.setup).into())
        }
        Err(StoreError::Refused(cause)) => Ok(Answer::Error(cause)),
        Err(error) => Err(outage(error).into()),
    }
}

async fn run(query: SqlQuery, scope: &mut Scope<'_>) -> Result<Option<Queried>, StoreError> {
    let (room, share) = (scope.room, scope.room.share());
    let mut spare =
        (!share.is_short()).then(|| share.try_reserve(SPARE_BYTES, Need::Begun)).flatten();
    let mut bytes = if spare.is_some() { SPARE_BYTES } else { Room::FREE_BYTES };
    loop {
        let result = match scope.transactions.open() {
            Some(transaction) => transaction.query(query.clone(), bytes).await,
            None => scope.services.store.query(&query, bytes).await.map(Some),
        };
        drop(spare.take());
        match result {
            Err(StoreError::NeedsRoom(needed)) => bytes = make_room(room, needed).await,
            Ok(Some(queried)) if queried.rows.size() > Room::FREE_BYTES => {
                room.release();
                room.reserve(queried.rows.size()).await;
                return Ok(Some(queried));
            }
            result => return result,
        }
    }
}

pub(super) fn failed(label: SqlLabel, failure: SqlFailure, setup: &Setup) -> Failure {
    let [script, line, column] = label;
    let code = match failure {
        SqlFailure::BrokenKey(_) => ErrorCode::Conflict,
        SqlFailure::OutOfGas => ErrorCode::Gas,
        SqlFailure::Other(_) => ErrorCode::Script,
    };
    code.at(setup
        .diagnostic(Place { script: ScriptId(script), line, column }, format!("sql: {failure}")))
}
