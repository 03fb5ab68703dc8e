//! Scripts that would let through what they were written to stop: refused at the load, or an error
//! when they run.

use crate::harness::*;

const GUARD: &str = "unless headers.x-key do res.abort(401) end";

#[test]
fn refused_project_neither_starts_nor_passes_check() {
    for (file, source, part) in [
        ("in/middleware.rex", GUARD, "_middleware.rex"),
        ("in/_middlewear.rex", GUARD, "name it _middleware.rex"),
        ("in/_middleware.rex.txt", GUARD, "name it _middleware.rex"),
        ("_middleware.get.rex", GUARD, "test `method`"),
        ("in/_middleware.rex", "unless cookies.s do return {error: 1} end", "res.abort"),
        ("b.rex", "[tag for tag in req.form.tag]", "req.all"),
        ("b.rex", "html`<img alt=${query.x}>`", "b.rex:1:17"),
        ("b.rex", "h = {x-user: cookies.u} res.proxy('u', {headers: h})", "or null"),
    ] {
        let project =
            Project::patient("", &[("routes/_middleware.rex", ""), ("routes/in/a.rex", "1")]);
        project.write(&format!("routes/{file}"), source);
        assert_contains(&project.rex(&["check"]).failure(1), part);
        assert_contains(&project.launch().refusal(), part);
    }
}

#[test]
fn refused_edit_never_goes_live() {
    let server = Server::of(&[("routes/_middleware.rex", GUARD), ("routes/a.rex", "'private'")]);
    server.project.save("routes/_middleware.rex", "unless headers.x-key do return 'no' end");
    assert_contains(&server.reload().expect(422).text(), "_middleware.rex:1:32");
    server.get("/a").expect(401);
}

#[test]
fn eval_refuses_too() {
    let error = Project::new(&[]).rex(&["eval", "-e", "html`<script>${1}</script>`"]).failure(1);
    assert_contains(&error, "1:16: a value inside `<script>`");
}

#[test]
fn hint_stops_nothing_even_under_strict() {
    let project = Project::patient("routes.strict = true", &[("routes/a.rex", "[config.absent]")]);
    let report = project.rex(&["check", "--strict"]).success();
    assert_contains(&report, "hint: routes/a.rex:1:9");
    assert_eq!(project.serve().get("/a").ok(), "[null]");
}

#[test]
fn load_warns_of_a_template_file_that_does_not_parse() {
    let render = "template.render(fs.read('page.html'))";
    let server = Server::of(&[("routes/a.rex", render), ("page.html", "\n{{#open}}")]);
    server.log_line("line 2 of `page.html`");
}

#[test]
fn start_names_each_secret_that_is_read_and_unset() {
    let files =
        [("routes/a.rex", "[secrets.set secrets.empty]"), ("routes/_lib/f.rex", "secrets.api-key")];
    let launch = Project::patient("routes.strict = true", &files).launch();
    let server = launch.env("REX_SECRET_SET", "1").env("REX_SECRET_EMPTY", "").start();
    assert_contains(&server.log_line("REX_SECRET_API_KEY"), "routes/_lib/f.rex");
    server.log_line("REX_SECRET_EMPTY");
    assert_lacks(&server.log(), "REX_SECRET_SET");
}

#[test]
fn failed_fetch_does_not_skip_a_test_of_its_status() {
    let (_socket, address) = closed_port();
    let check = "when sent.status >= 400 do res.abort(502) end 'sent'";
    let one = format!("sent = http.fetch('http://{address}') {check}");
    let all = format!("sent = http.all(['http://{address}']).0 {check}");
    let server = Server::of(&[("routes/one.rex", &one), ("routes/all.rex", &all)]);
    for target in ["/one", "/all"] {
        server.get(target).failure(500, "script_error");
    }
    server.log_line("a fetch failed and has no `status`");
}
