//! The simulation must find a bug whenever a mechanism is switched off. Each case runs one of the
//! other tests in a new process, with a `REX_FAULT_*` variable set.

use std::process::Command;

const RANDOM: &str = "random_faults::guarantees_hold";
/// A search ends at its first bug, so it needs this many only if it is to fail.
const MOST_SEEDS: &str = "300";

fn is_found(variable: &str, test: &str, symptoms: &[&str]) {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args(["--exact", test])
        .env_clear()
        .env(variable, "1")
        .env("REX_SIMULATION_SEEDS", MOST_SEEDS);
    let output = String::from_utf8(command.output().unwrap().stdout).unwrap();
    let found = output.split_once("with REX_SIMULATION_SEED=").map_or("nothing", |(_, rest)| rest);
    assert!(
        symptoms.iter().any(|it| found.contains(it)),
        "{variable} must show as {symptoms:?}, but it found {found}"
    );
}

macro_rules! cases {
    ($($name:ident: $variable:literal, $test:expr, $symptoms:expr;)*) => {
        $(#[test]
        fn $name() {
            is_found($variable, $test, &$symptoms);
        })*
    };
}

cases! {
    replay: "REX_FAULT_NO_REPLAY", RANDOM, ["failed for no good reason", "happened twice"];
    validation: "REX_FAULT_NO_VALIDATION", RANDOM, ["not serializable"];
    retry: "REX_FAULT_NO_RETRY", RANDOM, ["a write was lost", "not serializable"];
    fence: "REX_FAULT_NO_FENCE", RANDOM, ["followed a lost lease"];
    resuming: "REX_FAULT_NO_RESUME", RANDOM, ["happened twice"];
    handing_back: "REX_FAULT_NO_HAND_BACK", RANDOM, ["must hand its jobs back"];
    polling: "REX_FAULT_NO_JOB_POLL", "orphans::a_job_that_an_outage_hid_is_found_later", ["every job must end"];
    implicit_transactions: "REX_FAULT_NO_IMPLICIT", RANDOM, ["not serializable", "must go with", "should have been dropped"];
    commit_first: "REX_FAULT_NO_COMMIT_FIRST", RANDOM, ["before its commit", "a write was lost", "not serializable"];
    checkpoints: "REX_FAULT_NO_CHECKPOINT", RANDOM, ["happened twice", "every job must end"];
    stored_code: "REX_FAULT_NO_STORED_CODE", RANDOM, ["every job must end"];
    event_cursor: "REX_FAULT_NO_EVENT_CURSOR", RANDOM, ["in order and once"];
    signal_check: "REX_FAULT_NO_SIGNAL_CHECK", "signals::a_signal_may_come_at_any_moment", ["every job must end"];
    limit_for_a_hot_key: "REX_FAULT_NO_ROUTE_LIMIT", "overload::a_hot_key_draws_in_no_more_than_it_can_serve", ["ran out of time"];
    tick_check: "REX_FAULT_NO_TICK_CHECK", "schedules::each_tick_makes_one_job", ["made two jobs"];
    limit_of_a_route: "REX_FAULT_NO_ROUTE_LIMIT", "overload::a_route_that_computes_keeps_its_goodput", ["ran out of time"];
    limit_for_memory: "REX_FAULT_NO_ROUTE_LIMIT", "overload::a_wait_for_memory_is_at_the_door_too", ["ran out of time"];
    refusal_by_time: "REX_FAULT_NO_REFUSAL_BY_TIME", "overload::a_route_that_waits_leaves_places_to_others", ["ran out of time"];
    spare_places: "REX_FAULT_NO_SPARE_PLACES", "overload::a_route_that_waits_leaves_places_to_others", ["was held up"];
}
