//! `init`: writes a small working project.

use anyhow::{Context, ensure};
use std::io::{self, Write};
use std::path::Path;

macro_rules! template {
    ($path:literal) => {
        ($path, include_str!(concat!("template/", $path)))
    };
}

const TEMPLATE: [(&str, &str); 10] = [
    template!("rex-serve.toml"),
    template!("routes/_middleware.rex"),
    template!("routes/_layouts/page.html"),
    template!("routes/_error.rex"),
    template!("routes/_layouts/error.html"),
    template!("routes/index.rex"),
    template!("routes/style.css"),
    template!("routes/api/visits.get.rex"),
    template!("tests/site.rex"),
    (".gitignore", "data.db*\n/blobs/\n.env\n"),
];

pub(super) fn run(dir: &Path) -> anyhow::Result<()> {
    let declarations = rex_worker::declarations();
    let mut out = io::stdout();
    let mut made = 0;
    for (name, content) in TEMPLATE.into_iter().chain([("rex-serve.rexd", declarations.as_str())]) {
        let path = dir.join(name);
        let created =
            create(&path, content).with_context(|| format!("cannot write {}", path.display()))?;
        writeln!(out, "{} {}", if created { "created" } else { "kept   " }, path.display())?;
        made += usize::from(created);
    }
    ensure!(made > 0, "{} has all these files already", dir.display());
    Ok(writeln!(out, "\nServe it with: rex-supervisor --dev --dir {}", dir.display())?)
}

/// `false` if something has that name already.
fn create(path: &Path, content: &str) -> io::Result<bool> {
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder)?;
    }
    match std::fs::File::create_new(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        file => file?.write_all(content.as_bytes()).map(|()| true),
    }
}
