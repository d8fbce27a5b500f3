//! What only the disk seam can show: failing disks, and the rules of other file systems.

mod consumers;
mod every_step;
mod machine;
mod spellings;
mod systems;

use std::path::Path;
use std::time::{Duration, SystemTime};

use super::Options;
use crate::storage::Watch;

fn still() -> Options {
    Options::new().watch(Watch::Off).save_delay(Duration::from_secs(3600))
}

/// In memory where possible, since these tests sync thousands of times.
fn scratch() -> tempfile::TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

/// Dated back, so that nobody waits for it to settle.
fn write_settled(path: &Path, contents: impl AsRef<[u8]>) {
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(path, contents).unwrap();
    let file = std::fs::File::options().write(true).open(path).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(60)).unwrap();
}
