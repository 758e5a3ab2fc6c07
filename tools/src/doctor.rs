//! `tactus doctor`.

use std::path::PathBuf;

use tactus_abi::{PortKind, PortOption};
use tactus_ports::PinName;
use tactus_rt_config::{Finding, Level, Target, audit};
use tactus_runtime::Machine;

use crate::failure::Failure;
use crate::input::load_machine;
use crate::output::{self, tell};

#[derive(clap::Args)]
pub struct Args {
    /// Also check this machine's devices, and use its CPU and priority
    #[arg(short, long, value_name = "FILE")]
    machine: Option<PathBuf>,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let findings = match args.machine.as_deref() {
        Some(path) => audit_for(&*load_machine(Some(path))?),
        None => audit(&Target::default()),
    };
    if args.json {
        output::print_json(&findings)?;
    } else {
        findings.iter().try_for_each(print)?;
        if args.machine.is_none() {
            tell("No device was checked: name a machine file with -m.");
        }
    }
    verdict(&findings)
}

fn audit_for(machine: &Machine) -> Vec<Finding> {
    let drive = machine.drive.rapcores();
    let mut target = Target {
        cpu: machine.realtime.cpu,
        priority: machine.realtime.priority,
        devices: drive.iter().map(|it| it.spi.clone().into()).collect(),
        largest_spi_transfer_bytes: drive.map_or(0, |_| tactus_rapcores::MAX_TRANSFER_BYTES),
        ..Target::default()
    };
    let own_pins = drive
        .into_iter()
        .flat_map(|drive| [&drive.buffer_dtr, &drive.move_done])
        .chain(machine.io_pins());
    let mut pins: Vec<Result<PinName, _>> = own_pins.cloned().map(Ok).collect();
    for port in machine.devices.iter().flat_map(|device| &device.ports) {
        if machine.has_controller() && port.kind == PortKind::SPI {
            // It is sent whole buffers of codes, each in one transfer.
            target.largest_spi_transfer_bytes = 8192;
        }
        match port.kind {
            PortKind::SPI | PortKind::I2C | PortKind::SERIAL => {
                target.devices.push(port.path.as_str().into())
            }
            PortKind::INPUT_PIN | PortKind::OUTPUT_PIN => {
                pins.push(format!("{}:{}", port.path, port.option(PortOption::LINE)).parse());
            }
            _ => {}
        }
    }

    // Only the chips themselves know their labels and how many lines they have.
    let mut missing = Vec::new();
    for pin in pins {
        match pin.map(|pin| (tactus_ports::find_chip(&pin), pin)) {
            Ok((Ok(chip), _)) => target.gpio_chips.push(chip),
            Ok((Err(error), pin)) => {
                missing.push(Finding::fail(
                    "device",
                    format_args!("GPIO line {pin}: {}", error.cause()),
                    error.fix(),
                ));
            }
            Err(error) => missing.push(Finding::fail("device", error, "correct the machine file")),
        }
    }
    [audit(&target), missing].concat()
}

fn print(finding: &Finding) -> Result<(), Failure> {
    let Finding {
        level,
        check,
        found,
        fix,
        ..
    } = finding;
    output::print(format_args!("{level:<4}  {check:<13}  {found}"))?;
    fix.iter()
        .try_for_each(|fix| output::print(format_args!("{:21}fix: {fix}", "")))
}

fn verdict(findings: &[Finding]) -> Result<(), Failure> {
    match findings
        .iter()
        .filter(|finding| finding.level == Level::Fail)
        .count()
    {
        0 => Ok(()),
        failed => Err(Failure::fault(format_args!(
            "{failed} of {} checks failed, so this host is not ready for a real machine",
            findings.len()
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_failed_check_fails_the_command() {
        let at = |level| {
            let mut finding = Finding::fail("governor", "found", "fix");
            finding.level = level;
            finding
        };
        assert!(verdict(&[at(Level::Ok), at(Level::Warn)]).is_ok());
        assert!(verdict(&[at(Level::Ok), at(Level::Fail)]).is_err());
    }
}
