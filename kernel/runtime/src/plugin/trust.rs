//! Who could have put a plugin file there. Loading it runs its code with the kernel's rights.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::LoadError;

const OTHERS_WRITE: u32 = 0o002;
const STICKY: u32 = 0o1000;

/// Gives the file behind `path`, unless everyone could change it or a link on the way to it.
pub(super) fn check_file(path: &Path) -> Result<PathBuf, LoadError> {
    // This fails on a loop of links, so the walk below ends.
    let file = fs::canonicalize(path)?;
    let mut step = std::path::absolute(path)?;
    loop {
        let folder = check_folder(step.parent().ok_or(LoadError::NotAFile)?)?;
        if !step.is_symlink() {
            break;
        }
        step = folder.join(fs::read_link(&step)?);
    }
    let metadata = fs::metadata(&file)?;
    if !metadata.is_file() {
        return Err(LoadError::NotAFile);
    }
    if metadata.permissions().mode() & OTHERS_WRITE != 0 {
        return Err(LoadError::WritableByAll(file));
    }
    Ok(file)
}

/// Gives the folder behind `path`, unless everyone could add to it or put another in its place.
pub(super) fn check_folder(path: &Path) -> Result<PathBuf, LoadError> {
    let folder = fs::canonicalize(path)?;
    let as_named = std::path::absolute(path)?;
    for (depth, above) in folder
        .ancestors()
        .enumerate()
        .chain(as_named.ancestors().enumerate())
    {
        let mode = fs::metadata(above)?.permissions().mode();
        // In a sticky folder such as /tmp, others can add entries but cannot replace ours.
        let protected = depth > 0 && mode & STICKY != 0;
        if mode & OTHERS_WRITE != 0 && !protected {
            return Err(LoadError::WritableByAll(above.to_owned()));
        }
    }
    Ok(folder)
}
