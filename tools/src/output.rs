//! Standard output, standard error and the files that a command writes.

use std::fmt::Display;
use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::Serialize;
use tactus_motion::{Mechanics, Point};
use tactus_runtime::InputError;

use crate::failure::Failure;

/// Writes a line to standard error. A closed terminal must not end the process in mid-job.
pub fn tell(message: impl Display) {
    let _ = writeln!(std::io::stderr(), "{message}");
}

/// Writes a result to standard output. A reader that has gone away has all that it wanted.
pub fn print(result: impl Display) -> Result<(), Failure> {
    match writeln!(std::io::stdout(), "{result}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Failure::fault(format_args!(
            "cannot write the result: {error}"
        ))),
        _ => Ok(()),
    }
}

pub fn print_json(result: &impl Serialize) -> Result<(), Failure> {
    print(serde_json::to_string(result).map_err(Failure::fault)?)
}

/// Creates the files that are asked for. None is emptied unless all can be made, and none is one
/// of `inputs` or of the others.
pub fn create_files<const N: usize>(
    paths: [&Option<PathBuf>; N],
    inputs: &[&Path],
) -> Result<[Option<File>; N], InputError> {
    let identity =
        |metadata: std::fs::Metadata| metadata.is_file().then(|| (metadata.dev(), metadata.ino()));
    let mut taken: Vec<_> = inputs
        .iter()
        .filter_map(|path| identity(path.metadata().ok()?))
        .collect();
    let mut files = [const { None }; N];
    let mut plain = Vec::new();
    for (index, path) in paths
        .iter()
        .enumerate()
        .filter_map(|(index, path)| Some((index, path.as_ref()?)))
    {
        let failed = |error| InputError::whole(path, format_args!("cannot write it: {error}"));
        let file = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(path)
            .map_err(failed)?;
        if let Some(identity) = identity(file.metadata().map_err(failed)?) {
            if taken.contains(&identity) {
                return Err(InputError::whole(
                    path,
                    "it is another file of this command, and would be overwritten",
                ));
            }
            taken.push(identity);
            plain.push((index, path));
        }
        files[index] = Some(file);
    }
    for (index, path) in plain {
        files[index]
            .iter()
            .try_for_each(|file| file.set_len(0))
            .map_err(|error| InputError::whole(path, error))?;
    }
    Ok(files)
}

pub fn boxed(file: File) -> Box<dyn Write + Send> {
    Box::new(file)
}

/// X, Y, Z and the machine's further axes, to a nanometre.
pub fn coordinates(point: &Point, mechanics: &Mechanics) -> Vec<f64> {
    let shown = (0..point.len()).filter(|&axis| axis < 3 || mechanics.axes[axis].is_some());
    shown.map(|axis| rounded(point[axis])).collect()
}

/// To six decimals, and never a negative zero.
pub fn rounded(value: f64) -> f64 {
    (value * 1e6).round() / 1e6 + 0.0
}

/// Each axis's letter and what `describe` makes of its index.
pub fn per_axis(mechanics: &Mechanics, describe: impl Fn(usize) -> String) -> String {
    let axes = mechanics.axes.iter().enumerate();
    let parts = axes.filter_map(|(index, axis)| {
        Some(format!(
            "{} {}",
            axis.as_ref()?.name.letter,
            describe(index)
        ))
    });
    parts.collect::<Vec<_>>().join("  ")
}

pub fn duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match whole {
        0..120 => format!("{seconds:.3} s"),
        120..3600 => format!("{seconds:.3} s ({} min {} s)", whole / 60, whole % 60),
        _ => format!(
            "{seconds:.3} s ({} h {} min)",
            whole / 3600,
            whole / 60 % 60
        ),
    }
}

/// Where a user's state belongs: `tactus` under `$XDG_STATE_HOME` or `~/.local/state`.
pub fn state_folder() -> Option<PathBuf> {
    let folder = |name| {
        std::env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    let base = folder("XDG_STATE_HOME").or_else(|| Some(folder("HOME")?.join(".local/state")));
    Some(base?.join("tactus"))
}
