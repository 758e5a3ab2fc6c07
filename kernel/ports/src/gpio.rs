//! GPIO lines. All use of `gpio-cdev` is here, because its kernel interface (v1) is deprecated.

use std::error::Error;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::{fs, io};

use gpio_cdev::{Chip, EventRequestFlags, Line, LineEventHandle, LineHandle, LineRequestFlags};
use tactus_abi::std_types::ROption;
use tactus_abi::{Edge, InputPin, InputPinBox, OutputPin, OutputPinBox, PortError, PortResult};

use crate::edges::Edges;
use crate::error::{Class, OpenError, OpenErrorKind, Opening};
use crate::{PinName, fd, holder};

const GPIO: Class = Class {
    noun: "GPIO line",
    example: "gpiochip0:17",
    enable: "list the chips with `gpiodetect`",
};

/// Shown by `gpioinfo`. The kernel also names each input's interrupt thread `irq/N-tactus`.
const CONSUMER: &str = "tactus";

/// Takes a line as an input that reports both edges.
pub fn open_input(pin: &PinName) -> Result<InputPinBox, OpenError> {
    let opening = Opening {
        class: &GPIO,
        name: &pin.to_string(),
    };
    let line = find_line(opening, pin)?;
    let handle = line
        .events(
            LineRequestFlags::INPUT,
            EventRequestFlags::BOTH_EDGES,
            CONSUMER,
        )
        .map_err(|error| refused(opening, &line, &error, "an input with edge interrupts"))?;
    fd::set_non_blocking(descriptor(&handle)).map_err(|error| opening.failed(error))?;
    Ok(InputPinBox::boxed(LinuxInput {
        handle,
        edges: Edges::default(),
    }))
}

/// Takes a line as an input of which only the level is read. It costs no interrupts, and asking it
/// for an edge gives [`PortError::INVALID`].
pub fn open_level_input(pin: &PinName) -> Result<InputPinBox, OpenError> {
    let opening = Opening {
        class: &GPIO,
        name: &pin.to_string(),
    };
    let line = find_line(opening, pin)?;
    let handle = line
        .request(LineRequestFlags::INPUT, 0, CONSUMER)
        .map_err(|error| refused(opening, &line, &error, "an input"))?;
    Ok(InputPinBox::boxed(LinuxLevel(handle)))
}

/// Takes a line as an output, at the level `initial` from its first moment.
///
/// What a line does once it is dropped is up to its chip: one that must fall needs a resistor.
pub fn open_output(pin: &PinName, initial: bool) -> Result<OutputPinBox, OpenError> {
    let opening = Opening {
        class: &GPIO,
        name: &pin.to_string(),
    };
    let line = find_line(opening, pin)?;
    let handle = line
        .request(LineRequestFlags::OUTPUT, initial.into(), CONSUMER)
        .map_err(|error| refused(opening, &line, &error, "an output"))?;
    Ok(OutputPinBox::boxed(LinuxOutput(handle)))
}

/// The device file of the chip that has this line. The line is not taken, and does not change.
pub fn find_chip(pin: &PinName) -> Result<PathBuf, OpenError> {
    let opening = Opening {
        class: &GPIO,
        name: &pin.to_string(),
    };
    Ok(find_line(opening, pin)?.chip().path().to_owned())
}

struct LinuxInput {
    handle: LineEventHandle,
    edges: Edges,
}

impl InputPin for LinuxInput {
    fn level(&mut self) -> PortResult<bool> {
        self.handle
            .get_value()
            .map(|value| value != 0)
            .map_err(port_error)
            .into()
    }

    fn next_edge(&mut self, timeout_ns: u64) -> PortResult<ROption<Edge>> {
        self.edges
            .next(descriptor(&self.handle), timeout_ns)
            .map(ROption::from)
            .into()
    }
}

struct LinuxLevel(LineHandle);

impl InputPin for LinuxLevel {
    fn level(&mut self) -> PortResult<bool> {
        let value = self.0.get_value().map_err(port_error);
        value.map(|value| value != 0).into()
    }

    fn next_edge(&mut self, _timeout_ns: u64) -> PortResult<ROption<Edge>> {
        Err(PortError::INVALID).into()
    }
}

struct LinuxOutput(LineHandle);

impl OutputPin for LinuxOutput {
    fn set(&mut self, level: bool) -> PortResult<()> {
        self.0.set_value(level.into()).map_err(port_error).into()
    }
}

fn descriptor(handle: &LineEventHandle) -> BorrowedFd<'_> {
    // SAFETY: the handle owns the descriptor, and outlives the borrow.
    unsafe { BorrowedFd::borrow_raw(handle.as_raw_fd()) }
}

fn find_line(opening: Opening, pin: &PinName) -> Result<Line, OpenError> {
    let mut chip = match pin.chip() {
        path if path.contains('/') => open_chip(opening, Path::new(path)),
        name if is_chip_name(name) => open_chip(opening, &Path::new("/dev").join(name)),
        label => chip_labelled(opening, label),
    }?;
    chip.get_line(pin.line()).map_err(|_| {
        opening.error(
            OpenErrorKind::Missing,
            format_args!("{} has only {} lines", chip.name(), chip.num_lines()),
            "give the line's offset as `gpioinfo` lists it, counted from 0",
        )
    })
}

fn is_chip_name(name: &str) -> bool {
    name.strip_prefix("gpiochip")
        .is_some_and(|number| number.parse::<u32>().is_ok())
}

fn open_chip(opening: Opening, path: &Path) -> Result<Chip, OpenError> {
    holder::require_device(opening, path)?;
    Chip::new(path).map_err(|error| opening.failed(os_error(&error)))
}

fn chip_labelled(opening: Opening, label: &str) -> Result<Chip, OpenError> {
    let (mut matching, mut others, mut unreadable) = (Vec::new(), Vec::new(), None);
    for entry in fs::read_dir("/dev")
        .map_err(|error| opening.failed(error))?
        .flatten()
    {
        // A link is a second name for a chip, as gpiochip4 is on a Raspberry Pi 5.
        if !entry.file_name().to_str().is_some_and(is_chip_name) || entry.path().is_symlink() {
            continue;
        }
        match open_chip(opening, &entry.path()) {
            Ok(chip) if chip.label() == label => matching.push(chip),
            Ok(chip) => others.push(chip.label().to_owned()),
            Err(error) => unreadable = Some(error),
        }
    }
    if matching.len() > 1 {
        let cause = format!("{} chips have that label", matching.len());
        return Err(opening.error(
            OpenErrorKind::Unsuitable,
            cause,
            "name the chip by its path",
        ));
    }
    matching.pop().ok_or_else(|| {
        unreadable.unwrap_or_else(|| {
            others.sort();
            let fix = if others.is_empty() {
                "this host has no GPIO chip at all, so check that its driver is loaded".to_owned()
            } else {
                format!("use one of {}", others.join(", "))
            };
            opening.error(OpenErrorKind::Missing, "no GPIO chip has that label", fix)
        })
    })
}

/// Explains why a line that exists could not be taken as `role`.
fn refused(opening: Opening, line: &Line, error: &gpio_cdev::Error, role: &str) -> OpenError {
    let error = os_error(error);
    match (error.raw_os_error(), line.info()) {
        (Some(libc::EBUSY), info) => opening.busy(
            info.ok()
                .and_then(|info| Some(format!("\"{}\"", info.consumer()?))),
        ),
        (Some(libc::EINVAL | libc::ENOTTY), Err(_)) => opening.error(
            OpenErrorKind::Unsuitable,
            "the kernel lacks version 1 of the GPIO interface",
            "use a kernel built with CONFIG_GPIO_CDEV_V1=y",
        ),
        _ => opening.error(
            OpenErrorKind::Unsuitable,
            format_args!("it cannot be {role}: {error}"),
            "use another line",
        ),
    }
}

/// Call this straight after the failure: gpio-cdev wraps the error of an ioctl in a type that it
/// does not export, so the number is taken from `errno`.
fn os_error(error: &gpio_cdev::Error) -> io::Error {
    let wrapped = error
        .source()
        .and_then(|source| source.downcast_ref::<io::Error>());
    wrapped
        .and_then(io::Error::raw_os_error)
        .map_or_else(io::Error::last_os_error, io::Error::from_raw_os_error)
}

fn port_error(error: gpio_cdev::Error) -> PortError {
    os_error(&error).into()
}
