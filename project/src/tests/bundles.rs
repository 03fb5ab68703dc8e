use super::reading::{assert_reads_the_library, library};
use super::{Disk, glob, read, serve};
use crate::output_file::OutputFile;
use crate::{Bundle, BundlePlan, Project, ProjectSource};
use std::fs;
use std::os::unix::fs::{FileExt, PermissionsExt};

fn write_bundle(project: &Project, output: &std::path::Path) -> anyhow::Result<()> {
    let plan = BundlePlan::new(project, output)?;
    let mut file = OutputFile::create_executable(output)?;
    plan.write(&mut file)?;
    Ok(file.finish()?)
}

fn bundled(disk: &Disk) -> Project {
    write_bundle(&disk.open(""), &disk.path("out")).unwrap();
    Project::open(&ProjectSource::Bundle(Bundle::read(&disk.path("out")).unwrap()), |config| config)
        .unwrap()
}

#[test]
fn a_bundle_answers_as_its_folder_did() {
    let disk = library();
    disk.write("routes/.well-known/a", "known");
    let scan = disk.open("").scan().unwrap();
    let project = bundled(&disk);
    assert_ne!(disk.path("out").metadata().unwrap().permissions().mode() & 0o100, 0);
    fs::remove_dir_all(disk.path("")).unwrap();

    assert_reads_the_library(&project);
    assert_eq!(project.scan().unwrap().files, scan.files);
    assert_eq!(serve(&project, ".well-known/a").unwrap(), "known");
    assert_eq!(serve(&project, "[id]/x.rex"), None);
    assert_eq!(project.read_script("[id]/x.rex").unwrap().0.path, "routes/[id]/x.rex");
    assert_eq!(project.database_path(), crate::working_directory().unwrap().join("data.db"));
}

#[test]
fn a_bundle_holds_its_sites_and_none_of_their_private_files() {
    let disk = Disk::with(&["a/routes/tests/x", "a/note", "b/routes/y"]);
    let sites = "sites = [{domains = ['a'], dir = 'a'}, {domains = ['b'], dir = 'b'}]";
    disk.write("rex-serve.toml", format!("{sites}\ntls = {{cert = 'c', key = 'a/key.pem'}}"));
    // Made at run time, so that the executable itself does not hold it.
    let secret = format!("secret of {}", disk.path("").display());
    for path in "data.db data.db-wal .env key.pem tests/t target/t node_modules/n".split(' ') {
        disk.write(&format!("a/{path}"), &secret);
    }
    disk.write("a/left-over.db", format!("SQLite format 3\0{secret}"));
    disk.write("a/older-bundle", format!("{secret}REXBUNDL"));

    let sites = bundled(&disk).open_sites().unwrap();
    assert_eq!(glob(&sites[0], "**"), ["note", "tests/x"]);
    assert_eq!([read(&sites[1], "y"), read(&sites[1], "note")], [Some("b/routes/y".into()), None]);
    let bytes = fs::read(disk.path("out")).unwrap();
    assert_eq!(memchr::memmem::find(&bytes, secret.as_bytes()), None);
}

#[test]
fn a_password_in_the_configuration_is_refused_and_the_old_output_kept() {
    let disk = Disk::with(&["routes/a", "out"]);
    for config in
        ["db = {backend = 'redis', url = 'redis://:hush@cache'}", "# redis://me:hush@cache"]
    {
        disk.write("rex-serve.toml", config);
        let message = write_bundle(&disk.open(""), &disk.path("out")).unwrap_err().to_string();
        assert!(message.contains("REX_DB") && !message.contains("hush"), "{message}");
        assert_eq!(fs::read(disk.path("out")).unwrap(), b"out");
        assert_eq!(fs::read_dir(disk.path("")).unwrap().count(), 3);
    }
}

#[test]
fn a_bundle_never_replaces_a_file_of_its_project() {
    let disk = Disk::with(&["routes/a.rex", "data.db"]);
    for output in ["routes/a.rex", "data.db", "rex-serve.toml", "routes"] {
        assert!(write_bundle(&disk.open(""), &disk.path(output)).is_err(), "{output}");
    }
}

#[test]
fn damage_and_a_newer_format_are_named() {
    let disk = Disk::with(&["routes/a"]);
    let content = bundled(&disk).open_static("a").unwrap().offset;
    let file = fs::OpenOptions::new().write(true).open(disk.path("out")).unwrap();
    let len = file.metadata().unwrap().len();
    let refusal = || format!("{:#}", Bundle::read(&disk.path("out")).unwrap_err());
    file.write_all_at(b"X", content).unwrap();
    assert!(refusal().contains("damaged: its checksum"));
    file.write_all_at(&[2], len - 12).unwrap();
    assert!(refusal().contains("format is version 2"));
    file.set_len(len - 100).unwrap();
    assert!(refusal().contains("damaged: it was cut short"));
}

#[test]
fn the_plain_executable_carries_no_project() {
    assert!(Bundle::embedded().unwrap().is_none());
}
