//! Many keys at once, transactions and `kv`.

use super::*;
use rex_protocol::{DbCall, KvCall, TransactionCall};

#[test]
fn each_function_makes_its_call() {
    let key = || String::from("k");
    let list = DbCall::List { prefix: key(), after: None, limit: None, reverse: true };
    let cas = DbCall::Cas { key: key(), old: None, new: "1".into(), ttl_ms: Some(2000) };
    let kv_set = KvCall::Set { key: key(), value: "[1]".into(), ttl_ms: Some(500) };
    for (source, expected) in [
        ("db.take('k')", Call::Db(DbCall::Take { key: key() })),
        ("db.list('k', {reverse: true})", Call::Db(list)),
        ("db.cas('k', none, 1, {ttl: 2})", Call::Db(cas)),
        ("db.begin()", Call::Transaction(TransactionCall::Begin)),
        ("db.commit()", Call::Transaction(TransactionCall::Commit)),
        ("db.rollback()", Call::Transaction(TransactionCall::Rollback)),
        ("kv.get('k')", Call::Kv(KvCall::Get { key: key() })),
        ("kv.set('k', [1], 0.5)", Call::Kv(kv_set)),
        ("kv.del('k')", Call::Kv(KvCall::Delete { key: key() })),
        ("kv.keys()", Call::Kv(KvCall::Keys { prefix: String::new() })),
        ("kv.incr('k')", Call::Kv(KvCall::Incr { key: key() })),
        ("kv.publish('k', 1)", Call::Kv(KvCall::Publish { channel: key(), data: "1".into() })),
    ] {
        assert_eq!(script(source).run().calls, [expected], "{source}");
    }
}

#[test]
fn many_keys_keep_their_places() {
    let values = Answer::Values(vec![Some("1".into()), None, Some("3".into())]);
    let ending = script("db.get-many([none, 'a', 'b', none, 'c'])").answering([values]).run();
    let keys = ["a", "b", "c"].map(String::from).into();
    assert_eq!(ending.calls, [Call::Db(DbCall::GetMany { keys })]);
    assert_eq!(ending.body(), r#"[null,"1",null,null,"3"]"#);
    script("db.get-many(['a', 1])").fails("an item of keys must be a string, not 1");
    script("db.get-many('a')").fails("keys must be an array");
}

#[test]
fn copies_of_one_large_key_count_against_memory() {
    script("s = 'x' for i in 1..20 do s += s end db.get-many([s for i in 1..100])").fails("memory");
}

/// The checker goes by the table, and the supervisor by the call's rules.
#[test]
fn the_table_knows_what_a_transaction_refuses() {
    for source in [
        "db.set('k', 1)",
        "fs.read('k')",
        "log.info(1)",
        "events.publish('c', 1)",
        "jobs.enqueue('j')",
        "crypto.password-hash('p')",
        "kv.get('k')",
        "kv.publish('c', 1)",
        "kv.set('k', 1)",
        "kv.del('k')",
        "kv.incr('k')",
        "time.sleep(1)",
        "http.fetch('u')",
        "http.all(['u'])",
        "res.write('a')",
        "res.event('a')",
        "exec.run('p')",
    ] {
        let rule = script(source).run().calls[0].rules().in_transaction;
        let name = source.split('(').next().unwrap();
        let is_refused = rule.is_outside();
        assert_eq!(crate::host::forbidden_in_transaction(name), is_refused, "{name}");
    }
}

/// Each call that waits moves the clock by 10 ms.
#[test]
fn a_transaction_waits_only_where_it_must() {
    let timed = |first: &str| {
        script(&format!("t = time.now() {first} db.begin() db.set('k', 1) time.now() - t"))
    };
    timed("").gives("0");
    timed("fs.read('f')").answering([Answer::None]).gives("10");

    let job = rex_protocol::JobAttempt {
        id: "1".into(),
        name: "j".into(),
        data: None,
        attempt: 1,
        attempts: None,
    };
    let ending = script("t = time.now() db.begin() db.set('k', time.now() - t)");
    let calls = ending.for_input(rex_protocol::Input::Job(job)).run().calls;
    assert_eq!(
        calls[1],
        Call::Db(DbCall::Set { key: "k".into(), value: "10".into(), ttl_ms: None })
    );
}

#[test]
fn an_increment_is_blind_just_when_its_sum_is_dropped() {
    let is_blind = |trial: Trial| matches!(trial.run().calls[0], Call::Db(DbCall::Add { .. }));
    assert!(is_blind(script("db.incr('k') 1")));
    assert!(is_blind(chain(&["db.incr('k')", "1"])));
    assert!(!is_blind(chain(&["status = 429 db.incr('k')", "1"])));
    assert!(!is_blind(script("db.incr('k')")));
    assert!(!is_blind(script("sum = db.incr('k') [sum]")));
}
