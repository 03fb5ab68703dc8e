//! Jobs and the clock in `rex-supervisor test`.

use super::Backend;
use crate::harness::*;

#[test]
fn tests_run_jobs_only_when_asked_with_no_wait_for_delays_or_retries() {
    let job = "
        when job.data == 'flaky' and job.attempt < 3 do jobs.fail('not yet') end
        when job.data == 'broken' do jobs.fail('never') end
        when job.data == 'parent' do jobs.enqueue('work', 'child', {at: time.now() + 100000000}) end
        db.incr('done')";
    let app = Backend::sqlite().app("jobs.backoff_ms = 600_000", job);
    let test = "
        for data in ['flaky', 'broken', 'parent'] do request('GET', `/add?data=${data}`) end
        assert-equal([db.get('done'), run-jobs(), db.get('done'), run-jobs()], [none, 3, '3', 0])";
    app.assert_passes(test);
}

#[test]
fn advance_moves_the_clock_of_the_test_its_requests_and_its_jobs() {
    let app = Backend::sqlite().app("", "time.sleep(86400000) db.set('woke', time.now())");
    let route = "res.cookie('c', 'v', {max-age: 3600}) [time.now(), cookies.c or 'gone']";
    app.project.write("routes/now.rex", route);
    app.assert_passes(
        "start = time.now()
         jobs.enqueue('work')
         db.set('brief', 1, {ttl: 3600})
         kv.set('brief', '1', 3600)
         request('GET', '/now', {jar: 'a'})
         assert-equal([run-jobs({due: true}), db.get('brief'), kv.get('brief')], [0, '1', '1'])
         time.advance(86400000)
         seen = request('GET', '/now', {jar: 'a'}).json
         assert-equal([db.get('brief'), kv.get('brief'), seen.1], [none, none, 'gone'])
         assert-equal(run-jobs({due: true}), 1)
         for now in [time.now(), seen.0, number.parse(db.get('woke'))] do
           assert(now - start >= 86400000)
         end",
    );
}

#[test]
fn each_file_starts_with_the_true_time() {
    let app = Backend::sqlite().app("", "1");
    app.project.write("tests/a.rex", "time.advance(4000000000000)");
    app.project.write("tests/b.rex", "assert(time.now() < 4000000000000)");
    assert_contains(&app.project.rex(&["test"]).success(), "2 passed");
}

#[test]
fn plain_run_skips_timeouts_and_leaves_a_wait_that_has_none() {
    let job = "db.set('first', jobs.wait('a', {timeout: 86400000}) or 'late') jobs.wait('b')";
    Backend::sqlite().app("", job).assert_passes(
        "id = jobs.enqueue('work')
         assert-equal([run-jobs(), db.get('first'), jobs.get(id).state], [0, 'late', 'waiting'])
         jobs.signal(id, 'b')
         assert-equal([run-jobs(), jobs.get(id)], [1, none])",
    );
}

#[test]
fn job_that_enqueues_itself_without_end_fails_the_test() {
    let job = "jobs.enqueue('work', none, {at: time.now() + 60000, key: 'next'})";
    let app = Backend::sqlite().app("", job);
    app.project.write("tests/jobs.rex", "jobs.enqueue('work') run-jobs()");
    assert_contains(&app.project.rex(&["test"]).stdout, "\"work\" enqueues itself");
}
