//! Reads that don't depend on each other share a trip.

use super::*;
use rex_protocol::DbCall;

/// Each key holds its own name in upper case, but for those that start with `x`, which are absent.
/// Gives the keys of each trip, and the reply.
fn trips(source: &str, reads_ahead: bool) -> (String, String) {
    let mut code = LoadedCode::new(Setup { reads_ahead, ..setup(&[source]) });
    let start = Start { input: Input::Request(Request::default()), ..script(source).start };
    let (mut run, mut trips) = (Run::default(), Vec::new());
    run.start(RunId(1), start, &mut code);
    let value = |key: &String| (!key.starts_with('x')).then(|| key.to_uppercase().into());
    loop {
        let answer = match run.step(&mut code) {
            Progress::Yield => continue,
            Progress::Done(outcome) => {
                let ending = Ending { calls: Vec::new(), outcome, gas: 0 };
                return (trips.join(" "), ending.body().to_owned());
            }
            Progress::Call(_, Call::Db(DbCall::Get { key })) => {
                trips.push(key.clone());
                value(&key).map_or(Answer::None, Answer::Bytes)
            }
            Progress::Call(_, Call::Db(DbCall::GetAhead { keys })) => {
                trips.push(keys.join("+"));
                match keys.iter().any(|key| key == "refused") {
                    true => Answer::Error("no".into()),
                    false => Answer::Values(keys.iter().map(value).collect()),
                }
            }
            Progress::Call(..) => Answer::True,
        };
        run.answer(answer, Default::default());
    }
}

#[test]
fn a_script_gets_the_same_answers_in_fewer_trips() {
    for (source, expected) in [
        ("[db.get('a'), db.get('x'), db.get('c')]", "a+x+c"),
        ("[db.get(`k${n}`).lower() for n in 3..1]", "k3+k2+k1"),
        ("[json.parse(db.get('u' + it.id)) for it in [{id: 'a'}, {id: 'b'}]]", "ua+ub"),
        ("a = db.get('a') or 1 [a, [db.get(k) for k in ['b', 'c']]]", "a b+c"),
        ("ks = ['b', 'c'] a = db.get('a') [a, [db.get(k) for k in ks]]", "a+b+c"),
        ("n = 0 all = [] while n < 2 do all.push(db.get(`k${n}`)) n += 1 end all", "k0+k1"),
        ("[db.get('a'), db.get('a')]", "a+a"),
        // No read goes before one whose key isn't known yet, or before an effect.
        ("a = db.get('a') [db.get(a), db.get('c')]", "a A+c"),
        ("a = db.get('a') db.set('b', 1) [a, db.get('b')]", "a b"),
        ("a = db.get('a') time.sleep(1) [a, db.get('a')]", "a a"),
        // The guess that `x` exists is wrong, and then no more are made.
        ("unless db.get('x') do db.set('b', 1) end [db.get('b'), db.get('c')]", "x+b+c b c"),
        ("when db.get('x') do db.get('b') end [db.get('c'), db.get('d')]", "x+b+c+d"),
        ("ks = ['b'] a = db.get('a') ks.0 = 'c' [a, db.get(ks.0)]", "a+b c"),
        ("when db.get('x') do db.get('refused') end 1", "x+refused x"),
    ] {
        let (made, reply) = trips(source, true);
        assert_eq!(made, expected, "{source}");
        assert_eq!(reply, trips(source, false).1, "{source}");
    }
}

#[test]
fn a_long_loop_reads_in_pages_and_at_last_one_by_one() {
    let (made, _) = trips("for n in 1..3000 do db.get(`k${n}`) end 1", true);
    let sizes: Vec<_> = made.split(' ').map(|trip| trip.split('+').count()).collect();
    assert_eq!([sizes[0], sizes[sizes.len() - 2]], [32, 1]);
    assert_eq!(sizes.iter().sum::<usize>(), 3000);
}

#[test]
fn a_run_that_may_wait_for_its_body_does_not_read_ahead() {
    let mut trial =
        script("a = db.get('a') [a, db.get('b')]").answering([Answer::None, Answer::None]);
    trial.setup.reads_ahead = true;
    let calls = trial
        .with(|it| it.body_wait = Some(rex_protocol::BodyWait::Over { now_ms: 0 }))
        .run()
        .calls;
    assert_eq!(calls, ["a", "b"].map(|key| Call::Db(DbCall::Get { key: key.into() })));
}
