//! Where a new attempt starts, what counts from there, and what follows the last attempt.

use super::{Backend, SHORT_LEASE, kill};
use crate::harness::*;

on_both_backends!(
    attempts_start_and_count_from_the_last_checkpoint unless "REX_FAULT_NO_CHECKPOINT" => "repeated",
    checkpoint_outlives_the_supervisor_that_passed_it,
);

fn attempts_start_and_count_from_the_last_checkpoint(backend: Backend) {
    let job = "
        when job.attempt == 1 do jobs.fail('at first') end
        before = [job.attempt, crypto.random(8)]
        db.set(`before:${db.incr('first')}`, before)
        jobs.checkpoint()
        db.set(`after:${db.incr('second')}`, [before, job.attempt, crypto.random(8)])
        jobs.fail(`${job.attempt} of ${job.attempts}`)";
    let app = backend.app("jobs.attempts = 3\njobs.backoff_ms = 1", job);
    let id = app.enqueue();
    let _server = app.serve();
    let failed = app.until_failed();
    assert_eq!([app.value("first"), app.value("second")], ["1", "3"], "an effect was repeated");
    assert_contains(failed["error"].as_str().unwrap(), "3 of 3");
    let json = |key: &str| serde_json::from_str::<Value>(&app.value(key)).unwrap();
    assert_eq!(json("before:1")[0], 2);
    for attempt in 1..=3 {
        let after = json(&format!("after:{attempt}"));
        assert_eq!([&after[0], &after[1]], [&json("before:1"), &json!(attempt)]);
    }
    assert_ne!(json("after:2")[2], json("after:3")[2]);

    assert_contains(&app.command(&["retry", &id]), "from its last checkpoint");
    app.until_failed();
    assert_eq!([app.value("first"), app.value("second")], ["1", "6"]);
    assert_contains(&app.command(&["retry", &id, "--from-top"]), "from the top");
    app.until_failed();
    assert_eq!([app.value("first"), app.value("second")], ["2", "9"]);
    app.command(&["delete", &id]);
    app.assert_nothing_is_left();
}

fn checkpoint_outlives_the_supervisor_that_passed_it(backend: Backend) {
    let job = format!(
        "db.incr('first')
         jobs.checkpoint()
         when job.attempt == 1 do jobs.fail('once') end
         seen = [job.attempt, time.uuid()]
         jobs.checkpoint()
         db.set(`seen:${{job.attempt}}`, seen)
         {GATE}
         when job.attempt == 1 do jobs.fail('again') end"
    );
    let app = backend.app(&format!("{SHORT_LEASE}\njobs.attempts = 2\njobs.backoff_ms = 1"), &job);
    app.enqueue();
    let server = app.serve();
    app.until_stored("arrived");
    kill(server);
    let server = app.serve();
    server.open_gate();
    app.until_done();
    assert_eq!([app.value("first"), app.value("arrived")], ["1", "2"]);
    assert_eq!(app.value("seen:1"), app.value("seen:2"));
    app.assert_nothing_is_left();
}

#[test]
fn wait_is_a_checkpoint_that_keeps_its_answer() {
    let job =
        "db.incr('first') got = jobs.wait('go') db.set(`got:${job.attempt}`, got) jobs.fail('no')";
    Backend::sqlite().app("jobs.attempts = 2", job).assert_passes(
        "id = jobs.enqueue('work')
         run-jobs()
         jobs.signal(id, 'go', 'a')
         jobs.signal(id, 'go', 'b')
         run-jobs()
         assert-equal(db.get-many(['first', 'got:1', 'got:2']), ['1', 'a', 'a'])",
    );
}

#[test]
fn long_sleep_is_a_checkpoint_once_something_has_followed_it() {
    for (rest, firsts) in [
        ("time.sleep(60000) db.incr('second')", 1),
        ("time.sleep(60000) kv.incr('second')", 1),
        ("time.sleep(60000) db.get('second') log.info('only read')", 3),
        ("time.sleep(59999) db.incr('second')", 3),
    ] {
        let job = format!("db.incr('first') {rest} jobs.fail('no')");
        Backend::sqlite().app("jobs.attempts = 3", &job).assert_passes(&format!(
            "id = jobs.enqueue('work')
             run-jobs()
             assert-equal([db.get('first'), jobs.get(id).attempt], ['{firsts}', 3])"
        ));
    }
}

#[test]
fn gas_and_time_count_from_the_checkpoint() {
    let settings = "jobs.attempts = 1\njobs.gas_limit = 5000\njobs.timeout_ms = 3000";
    let step = "n = 0 while n < 2000 do n += 1 end time.sleep(100)";
    let job = format!("for i in 1..40 do {step} when job.data do jobs.checkpoint() end end");
    let app = Backend::sqlite().app(settings, &job);
    let server = app.serve();
    server.get("/add?data=yes").expect(200);
    app.until_done();
    server.get("/add").expect(200);
    assert_contains(app.until_failed()["error"].as_str().unwrap(), "gas");
}

#[test]
fn hook_hears_of_each_job_that_is_given_up_but_not_of_itself() {
    let app = Backend::sqlite().app("jobs.attempts = 2", "jobs.fail('no luck')");
    let hook = "db.incr('told') db.set('about', job.data) jobs.fail('nor here')";
    app.project.write("routes/_jobs/_failed.rex", hook);
    app.assert_passes(
        "id = jobs.enqueue('work', {order: 7}, {key: 'k'})
         run-jobs()
         assert-equal([db.get('told'), json.parse(db.get('about'))], ['2', jobs.get(id)])
         assert-equal([jobs.get(id).state, jobs.get(id).data], ['failed', {order: 7}])",
    );
}
