use super::{Disk, glob, read};
use crate::Project;
use rex_protocol::{Answer, FileCall};

pub(super) fn library() -> Disk {
    let files = "routes/_c/a.md routes/_c/b.txt routes/_c/deep/é.md routes/_c/.draft.md \
                 routes/[id]/x.rex routes/both.txt both.txt top.md .env data.db data.db-shm \
                 ../outside.md";
    let disk = Disk::with(&files.split(' ').collect::<Vec<_>>());
    disk.write("rex-serve.toml", "");
    disk.link("routes/_c/out.md", "../../../outside.md");
    disk.link("routes/_c/db.md", "../../data.db");
    disk.link("routes/_c/config.md", "../../rex-serve.toml");
    disk
}

/// Holds for [`library`] on disk and in a bundle alike.
pub(super) fn assert_reads_the_library(project: &Project) {
    let found = [
        ("both.txt", "routes/both.txt"),
        ("top.md", "top.md"),
        ("./_c//a.md", "routes/_c/a.md"),
        ("routes/_c/a.md", "routes/_c/a.md"),
    ];
    for (path, text) in found {
        assert_eq!(read(project, path).as_deref(), Some(text));
    }
    let out_of_reach = "../outside.md _c/../both.txt /top.md .env _c/.draft.md rex-serve.toml \
                        data.db ./data.db-shm _c/out.md _c/db.md _c/config.md _c top.md/ a\0b";
    for path in out_of_reach.split(' ').chain(["", &"long".repeat(2000)]) {
        assert_eq!(read(project, path), None, "{path}");
        assert_eq!(project.answer(&FileCall::Meta(path.into()), 0), Answer::None, "{path}");
    }
    let globs = [
        ("_c/*.md", "_c/a.md"),
        ("./_c/*", "./_c/a.md ./_c/b.txt"),
        ("routes/_c/*.md", "routes/_c/a.md"),
        ("_c/**/*.md", "_c/a.md _c/deep/é.md"),
        ("_c/**.md", "_c/a.md _c/deep/é.md"),
        ("**/*.md", "_c/a.md _c/deep/é.md top.md"),
        ("*/*/*.md", "_c/deep/é.md routes/_c/a.md"),
        ("*", "both.txt top.md"),
        ("top.md", "top.md"),
        ("_c/{a,b}.*", "_c/a.md _c/b.txt"),
        ("_c/[ab].*", ""),
        ("{_c/deep,x}/*", "_c/deep/é.md"),
        ("[id]/*.rex", "[id]/x.rex"),
        ("[i*/*", "[id]/x.rex"),
        ("../*", ""),
        ("/*", ""),
        (".*", ""),
        ("", ""),
    ];
    for (pattern, expected) in globs {
        assert_eq!(glob(project, pattern).join(" "), expected, "{pattern}");
    }
}

#[test]
fn scripts_read_the_project_and_nothing_else() {
    assert_reads_the_library(&library().open(""));
}

#[test]
fn a_file_over_the_limit_is_an_error_but_still_has_a_size() {
    let disk = library();
    let project = disk.open("");
    let refused = project.answer(&FileCall::Read("top.md".into()), 5);
    assert_eq!(refused, Answer::Error("\"top.md\" has 6 bytes, over the limit of 5 bytes".into()));
    let meta = project.answer(&FileCall::Meta("top.md".into()), 5);
    assert!(matches!(meta, Answer::Meta { size: 6, modified_ms: 1.. }), "{meta:?}");
}

#[test]
fn a_database_made_later_behind_a_symlink_is_out_of_reach() {
    let disk = Disk::with(&["routes/a"]);
    disk.link("data.db", "store/real.db");
    let project = disk.open("");
    disk.write("store/real.db", "rows");
    disk.write("store/real.db-wal", "rows");
    assert_eq!(glob(&project, "**"), ["a"]);
}

#[test]
fn extreme_patterns_get_an_answer() {
    let disk = library();
    let project = disk.open("");
    let nested = format!("{}a{}", "{".repeat(500), "}".repeat(500));
    for pattern in [nested, "*".repeat(1000), "*/".repeat(500), "a".repeat(2000)] {
        let answer = project.answer(&FileCall::Glob(pattern), 1000);
        assert!(matches!(answer, Answer::Paths(_) | Answer::Error(_)));
    }
}
