//! What `key` merges, and what it keeps in line.

use super::Backend;
use crate::harness::*;

on_both_backends!(key_merges_until_a_job_begins_and_then_admits_one_more);

fn key_merges_until_a_job_begins_and_then_admits_one_more(backend: Backend) {
    let app = backend.app("", &format!("{GATE} db.set(`ended:${{job.id}}`, db.incr('ended'))"));
    let once = "when query.tx do db.begin() end jobs.enqueue('work', none, {key: 'k'})";
    app.project.write("routes/once.rex", once);
    let server = app.serve();
    let first = server.get("/once").ok();
    app.until_stored("arrived");
    let requests = ["/once", "/once?tx=1"].repeat(8);
    let begun: Vec<_> = requests.iter().map(|it| server.request("GET", it).begin()).collect();
    let ids: Vec<String> = begun.into_iter().map(|mut it| it.response().unwrap().ok()).collect();
    assert_eq!(ids, [&*ids[0]; 16]);
    app.until_waiting_for(&ids[0], "the end of the earlier job");

    server.open_gate();
    app.until_done();
    assert_eq!([&first, &ids[0]].map(|id| app.value(&format!("ended:{id}"))), ["1", "2"]);
    app.assert_nothing_is_left();
}

#[test]
fn job_can_enqueue_its_own_next_run() {
    let job = "when job.data < 3 do jobs.enqueue('work', job.data + 1, {key: 'k'}) end";
    Backend::sqlite().app("", job).assert_passes(
        "assert-equal(jobs.enqueue('work', 1, {key: 'k'}), jobs.enqueue('work', 9, {key: 'k'}))
         assert-equal(run-jobs(), 3)",
    );
}

#[test]
fn next_job_starts_when_the_first_is_cancelled_or_given_up() {
    let job = "when job.data do time.sleep(10000) jobs.fail('no') end";
    Backend::sqlite().app("jobs.attempts = 1", job).assert_passes(
        "for cancels in ['yes', 'no'] do
           first = jobs.enqueue('work', 'fails', {key: 'k'})
           run-jobs({due: true})
           jobs.cancel(jobs.enqueue('work', 'is cancelled', {key: 'k'}))
           jobs.enqueue('work', none, {key: 'k'})
           assert-equal(run-jobs({due: true}), 0)
           when cancels == 'yes' do jobs.cancel(first) end
           assert-equal(run-jobs(), 1)
         end",
    );
}

#[test]
fn key_of_a_script_that_can_wait_merges_until_the_job_ends() {
    let app = Backend::sqlite().app("", "lib.pause()");
    app.project.write("routes/_lib/pause.rex", "jobs.wait('go')");
    app.assert_passes(
        "id = jobs.enqueue('work', none, {key: 'k'})
         run-jobs()
         assert-equal(jobs.enqueue('work', none, {key: 'k'}), id)
         jobs.signal(id, 'go')
         assert-equal(run-jobs(), 1)
         assert(jobs.enqueue('work', none, {key: 'k'}) != id)",
    );
}
