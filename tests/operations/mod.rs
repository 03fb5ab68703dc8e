//! Running a server for real: uploads, odd disks, symlinked releases, signals and upgrades.

mod deploy_files;
mod files;
mod named_scripts;
mod releases;
mod saving;
mod upgrade;
mod warnings;
