//! Where the socket and the saved state are, unless the command line says.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::failure::Failure;
use crate::output::state_folder;

/// The systemd unit makes this folder.
const SYSTEM: &str = "/run/tactus";

/// The same for `serve` and `ctl`, real or simulated: a stop must never go to another service than
/// the one that was started.
pub fn socket(given: Option<PathBuf>) -> Result<PathBuf, Failure> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let folder = || {
        let system = Some(PathBuf::from(SYSTEM)).filter(|folder| folder.is_dir());
        let user = || variable("XDG_RUNTIME_DIR").map(PathBuf::from);
        system.or_else(user).or_else(state_folder)
    };
    given
        .or_else(|| variable("TACTUS_SOCKET").map(PathBuf::from))
        .or_else(|| Some(folder()?.join("tactus.sock")))
        .ok_or_else(|| Failure::input("there is no home folder for the socket; add --socket PATH"))
}

/// As [`socket`], with its folder made if that is the user's state folder.
pub fn socket_to_serve(given: Option<PathBuf>) -> Result<PathBuf, Failure> {
    let path = socket(given)?;
    if let Some(folder) = state_folder().filter(|folder| path.parent() == Some(folder)) {
        // If it cannot be made, listening there says so.
        let _ = std::fs::create_dir_all(folder);
    }
    Ok(path)
}

/// A folder for each machine file, and for a simulation one for each socket as well.
pub fn state(machine: Option<&Path>, simulated: bool, socket: &Path) -> Result<PathBuf, Failure> {
    let mut sum = crc32fast::Hasher::new();
    for path in [machine, simulated.then_some(socket)].into_iter().flatten() {
        let whole = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        sum.update(whole.as_os_str().as_bytes());
    }
    let stem = machine.and_then(Path::file_stem);
    let stem = stem.map_or("builtin".into(), |stem| stem.to_string_lossy());
    let kind = if simulated { "simulated" } else { "real" };
    let base = state_folder().ok_or_else(|| {
        Failure::input("there is no home folder for the saved state; add --state-dir FOLDER")
    })?;
    Ok(base
        .join(kind)
        .join(format!("{stem}-{:08x}", sum.finalize())))
}
