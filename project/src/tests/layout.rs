use super::{Disk, glob, read, serve};

#[test]
fn a_routes_folder_is_its_own_project_unless_its_parent_names_it() {
    let disk = Disk::with(&["web/a.rex", "other/b.rex"]);
    disk.write("rex-serve.toml", "routes.dir = './web/'");
    for dir in ["", "web"] {
        let project = disk.open(dir);
        assert_eq!(project.read_script("a.rex").unwrap().0.path, "web/a.rex");
        assert_eq!(project.database_path(), disk.path("data.db"));
    }
    let alone = disk.open("other");
    assert_eq!(alone.read_script("b.rex").unwrap().0.path, "b.rex");
    assert_eq!(alone.database_path(), disk.path("other/data.db"));
}

#[test]
fn a_missing_folder_is_named() {
    let disk = Disk::with(&["file"]);
    disk.write("rex-serve.toml", "");
    assert!(disk.try_open("nowhere").unwrap_err().ends_with("nowhere does not exist"));
    assert!(disk.try_open("file").unwrap_err().contains("is a file"));
    assert!(disk.try_open("").unwrap_err().contains("routes does not exist"));
}

#[test]
fn an_open_project_stays_on_its_release_when_a_symlink_is_swapped() {
    let disk = Disk::with(&["v1/routes/a.txt", "v2/routes/a.txt"]);
    disk.link("current", "v1");
    let first = disk.open("current");
    disk.link("current", "v2");
    assert_eq!(serve(&first, "a.txt").unwrap(), "v1/routes/a.txt");
    assert_eq!(serve(&disk.open("current"), "a.txt").unwrap(), "v2/routes/a.txt");
    assert_eq!(first.database_path(), disk.path("current/data.db"));
    for point in ["current", "current/routes", "v1/routes", "v1/rex-serve.toml"] {
        assert!(first.watch_points().contains(&disk.path(point)), "{point}");
    }
}

#[test]
fn tests_are_found_at_any_depth() {
    let disk = Disk::with(&["routes/a.rex", "tests/z.rex", "tests/api/a.rex", "tests/notes.md"]);
    let scripts = disk.open("").test_scripts().unwrap();
    let sources: Vec<_> = scripts.iter().map(|script| script.source.as_str()).collect();
    assert_eq!(sources, ["tests/api/a.rex", "tests/z.rex"]);
}

#[test]
fn a_site_cannot_read_one_that_is_nested_in_it() {
    let disk = Disk::with(&["routes/a.txt", "inner/routes/b.txt", "all.inner.db", "mine.txt"]);
    let sites = "sites = [{domains = ['a'], dir = '.'}, {domains = ['b'], dir = 'inner'}]";
    disk.write("rex-serve.toml", format!("{sites}\ndb.path = 'all.db'"));
    disk.link("routes/peek", "../inner/routes");
    let root = disk.open("");
    let outer = root.open_site(&root.config.sites[0], &root.paths_kept_apart()).unwrap();
    assert_eq!(glob(&outer, "**"), ["a.txt", "mine.txt"]);
    assert_eq!([read(&outer, "inner/routes/b.txt"), serve(&outer, "peek/b.txt")], [None, None]);
    assert_eq!(glob(&root.open_sites().unwrap()[1], "**"), ["b.txt"]);
}

#[test]
fn sites_that_reach_one_database_by_two_paths_are_refused() {
    let disk = Disk::with(&["a/routes/x", "b/routes/x"]);
    let sites = "sites = [{domains = ['a'], dir = 'a'}, {domains = ['b'], dir = 'b'}]";
    disk.write("rex-serve.toml", sites);
    disk.write("b/rex-serve.toml", "db.path = '../a/data.db'");
    assert!(disk.open("").open_sites().unwrap_err().to_string().contains("share the database"));
}
