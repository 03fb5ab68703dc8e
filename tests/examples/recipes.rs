//! Follows each recipe of `docs/recipes.md`, in an empty project.

use super::assert_no_warnings;
use super::manual::{run_sessions, save_listings, sections};
use crate::docs::fences;
use crate::harness::{Project, Server, command, run};

#[track_caller]
fn recipe(heading: &str) -> String {
    let mut recipes = sections("recipes.md").into_iter();
    recipes.find(|recipe| recipe.lines().next() == Some(heading)).expect(heading)
}

#[track_caller]
fn follow(recipe: &str) {
    let project = Project::new(&[]);
    save_listings(recipe, &project);
    for step in fences(recipe, "sh") {
        run(command("bash").args(["-ec", &step.text]).current_dir(project.root()), "").success();
    }
    assert_no_warnings(&project);
    let server = project.made_patient().launch().env("REX_SECRET_WEBHOOK_KEY", "swordfish").start();
    assert!(run_sessions(recipe, &server) > 0, "the recipe shows nothing");
}

#[test]
fn an_upload_is_served_back_unchanged() {
    follow(&recipe("Attachments"));
}

#[test]
fn a_user_signs_in_and_out() {
    follow(&recipe("Sign-in"));
}

#[test]
fn a_signed_webhook_starts_one_job_however_often_it_comes() {
    follow(&recipe("Webhooks"));
}

#[test]
fn an_order_is_shipped_cancelled_or_refunded() {
    follow(&recipe("An order"));
}

#[test]
fn a_front_end_built_by_esbuild_is_served_and_cached() {
    follow(&recipe("A front-end build"));
}

#[test]
fn only_listed_origins_are_allowed() {
    follow(&recipe("CORS"));
}

#[test]
fn requests_past_a_rate_limit_are_refused() {
    follow(&recipe("Rate limits"));
}

#[test]
fn a_gateway_replaces_the_key_with_its_user() {
    let show = "{target: req.target, x-user: headers.x-user, x-api-key: headers.x-api-key or null}";
    let upstream = Server::of(&[("routes/[...rest].rex", show)]);
    follow(&recipe("A gateway").replace("127.0.0.1:8080", &upstream.address.to_string()));
}

#[test]
fn a_model_gateway_passes_tokens_on_and_counts_them() {
    let recipe = recipe("A model gateway");
    let listings = Project::new(&[]);
    save_listings(&recipe, &listings);
    let model = Project::copy_of(listings.path("model")).serve();
    follow(&recipe.replace("127.0.0.1:8080", &model.address.to_string()));
}

#[test]
fn a_search_finds_words_and_takes_any_text() {
    follow(&recipe("Search"));
}

#[test]
fn pages_follow_each_other_to_the_end() {
    follow(&recipe("Paging"));
}

#[test]
fn a_spreadsheet_is_imported_by_a_job() {
    follow(&recipe("A CSV import"));
}
