//! What a drive does by itself, over many cycles, while the cycle gives it no segments.

use tactus_abi::std_types::RResult;
use tactus_abi::{Fault, FaultKind, MAX_MOTORS};

use super::{Activity, Alarm, Cycle, Ending, Event, Lane};
use crate::device::Trouble;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Errand {
    Homing,
    /// This lane's activity ends once the drive has checked itself.
    Verifying(Lane),
}

impl Cycle {
    /// Has the drive home. That ends like a path.
    pub(super) fn home_by_drive(&mut self) {
        let homing = self.manual.activity == Some(Activity::Home) && !self.manual.cancelled;
        if homing && self.is_standing() {
            self.enable_motors(true);
            let started = self.drive.start_homing();
            self.errand = self.expect(started).map(|()| Errand::Homing);
        }
    }

    /// Whether the drive has found itself sound. One that is not done yet is asked again.
    pub(super) fn verify_drive(&mut self, lane: Lane) -> bool {
        match self.drive.verify() {
            RResult::RErr(fault) if fault.kind == FaultKind::REFUSED => {
                self.errand = Some(Errand::Verifying(lane));
                false
            }
            verified => {
                self.untimed = true;
                self.expect(verified).is_some()
            }
        }
    }

    /// Whether the drive was on an errand, which leaves nothing else to do at rest.
    pub(super) fn attend_errand(&mut self) -> bool {
        match self.errand.take() {
            None => return false,
            Some(Errand::Verifying(lane)) => self.finish(lane, true),
            // Only a halt stops a drive that moves by itself.
            Some(Errand::Homing) if self.manual.cancelled => {
                let fault = Fault::new(FaultKind::DEVICE, "its homing was cut short");
                self.raise(Alarm::Drive(fault));
            }
            Some(Errand::Homing) => {
                let polled = self.drive.poll_homing();
                match self.expect(polled) {
                    Some(true) => self.end_homing(),
                    Some(false) => self.errand = Some(Errand::Homing),
                    None => {}
                }
            }
        }
        true
    }

    /// The drive counts from zero again, on the whole steps where its motors stand.
    fn end_homing(&mut self) {
        (self.motors, self.totals.steps) = ([0; MAX_MOTORS], [0; MAX_MOTORS]);
        self.pulses = 0.0;
        self.backlash.reset();
        let position = self.machine.nearest_step(&self.timeline.newest().position);
        self.timeline.relocate(position);
        self.tell(Event::PathEnded(
            Lane::Manual,
            position,
            Ending::Reached(0.0),
        ));
    }

    /// The trouble of the device that is the drive is graver than that of any other.
    pub(super) fn weigh(&self, alarm: Alarm) -> Alarm {
        match alarm {
            Alarm::Device(index, trouble) if self.machine.drive.device() == Some(index) => {
                Alarm::PluginDrive(index, trouble)
            }
            other => other,
        }
    }

    pub(super) fn is_underrun(&self, alarm: &Alarm) -> bool {
        match *alarm {
            Alarm::Drive(ref fault) => fault.kind == FaultKind::UNDERRUN,
            Alarm::PluginDrive(index, Trouble::Failed) => {
                self.io.devices[index].fault_kind() == FaultKind::UNDERRUN
            }
            _ => false,
        }
    }

    /// Puts out what a drive that fires the tool itself has queued.
    pub(super) fn cut_queued_tool(&mut self) {
        // Only a plugin does anything here, and its fault comes by way of its worker.
        let _ = self.drive.cut_tool();
    }
}
