//! The manual's recipes for PHP, Java and git, with the real programs.

use super::support::{make_executable, run};
use crate::docs::fences;
use crate::examples::repository;
use crate::harness::{self, Project, command, json};
use std::fs;

/// The first block of this language under a heading of the manual, with `/srv` moved into `machine`.
fn recipe(heading: &str, language: &str, machine: &Project) -> String {
    let manual = fs::read_to_string(repository().join("docs/programs.md")).unwrap();
    let (_, section) = manual.split_once(&format!("### {heading}\n")).unwrap();
    let root = machine.root().display();
    let moved = |text: String, folder| text.replace(folder, &format!("{root}{folder}"));
    ["/srv", "/var/lib"].into_iter().fold(fences(section, language).remove(0).text, moved)
}

/// Has the recipe's settings, and its shell script as `program`.
fn project(heading: &str, program: &str, machine: &Project) -> Project {
    let project = Project::new(&[(program, &recipe(heading, "sh", machine))]);
    let settings = recipe(heading, "toml", machine);
    let (others, server) = settings.split_once("[server]").unwrap_or((&settings, ""));
    project.write("rex-serve.toml", format!("{others}\n[server]\ntimeout_ms = 120_000\n{server}"));
    project.write("routes/run.post.rex", super::support::RUN);
    make_executable(&project, program);
    project
}

#[test]
fn a_php_page_runs_as_it_is_with_its_extensions() {
    let upload = r#"#!/usr/bin/php-cgi
<?php echo json_encode([ctype_digit("1"), $_POST["a"], file_get_contents($_FILES["f"]["tmp_name"]), $_SERVER["PATH_INFO"]]);"#;
    let page = recipe("PHP", "php", &Project::new(&[]));
    let files = [("routes/hello.cgi", page.as_str()), ("routes/upload.cgi", upload)];
    let mut server = super::support::serve("", &files);
    assert_eq!(server.get("/hello?name=%3CAda%3E").ok().trim(), "Hello, &lt;Ada&gt;");
    assert_eq!(server.get("/hello?-s").ok().trim(), "Hello, world");

    let part = |head: &str, value| {
        format!("--x\r\ncontent-disposition: form-data; {head}\r\n\r\n{value}\r\n")
    };
    let form = part("name=a", "field") + &part("name=f; filename=f.txt", "file") + "--x--\r\n";
    let request = server.request("POST", "/upload/more").body(form);
    let answer = request.header("content-type", "multipart/form-data; boundary=x").send();
    assert_eq!(answer.expect(200).json(), json!([true, "field", "file", "/more"]));
    harness::assert_lacks(&server.stop().stderr, "PHP ");
}

#[test]
fn a_php_app_includes_its_files_and_keeps_sessions() {
    let index = "<?php require __DIR__ . '/count.php'; session_start(); echo visit();";
    let count = "<?php function visit() { return $_SESSION['n'] = ($_SESSION['n'] ?? 0) + 1; }";
    let machine = Project::new(&[("srv/wiki/index.php", index), ("srv/wiki/count.php", count)]);
    let server = project("PHP", "routes/wiki.cgi", &machine).serve();
    let first = server.get("/wiki/any/page");
    let cookie = first.header("set-cookie").unwrap().split(';').next().unwrap();
    assert_eq!(server.request("GET", "/wiki").header("cookie", cookie).send().ok(), "2");
}

#[test]
fn java_makes_more_garbage_than_its_memory_limit_and_has_a_temporary_folder() {
    let source = r#"public class Report {
        static Object kept;
        public static void main(String[] args) throws Exception {
            for (int i = 0; i < 1000; i++) kept = new byte[1 << 20];
            java.io.File.createTempFile("report", "");
            System.out.print(args[0]);
        }
    }"#;
    let machine = Project::new(&[("Report.java", source), ("srv/tools/readme", "")]);
    let steps = "javac Report.java && jar cfe srv/tools/report.jar Report Report.class";
    harness::run(command("sh").args(["-c", steps]).current_dir(machine.root()), "").success();
    let server = project("Java", "bin/report", &machine).serve();
    let result = run(&server, "bin/report", json!({"args": ["done"]}));
    assert_eq!(
        json!([result["stdout"], result["stderr"], result["status"]]),
        json!(["done", "", 0])
    );
}

#[test]
fn git_pushes_a_large_commit_with_the_password_and_clones_it() {
    let machine = Project::new(&[]);
    let project = project("Git", "routes/git/index.cgi", &machine);
    project.write("routes/git/_middleware.rex", recipe("Git", "rex", &machine));
    let server = project.launch().env("REX_SECRET_GIT_PASSWORD", "hush").start();
    let steps = r#"
        git init -q --bare -b main var/lib/rex/git/book.git
        git init -q -b main first
        head -c 3000000 /dev/urandom > first/noise
        git -C first add noise
        git -C first -c user.name=Ada -c user.email=ada@example.test commit -q -m 'Add noise'
        if git -C first push -q "http://git:wrong@$0" main; then exit 1; fi
        git -C first push -q "http://git:hush@$0" main
        git clone -q "http://git:hush@$0" second
        cmp first/noise second/noise
        git -C second log --format=%s"#;
    let mut bash = command("bash");
    bash.args(["-ec", steps, &format!("{}/git/book.git", server.address)])
        .current_dir(machine.root());
    bash.env("no_proxy", "127.0.0.1").env("GIT_CONFIG_NOSYSTEM", "1").env("HOME", machine.root());
    assert_eq!(harness::run(&mut bash, "").success(), "Add noise\n");
}
