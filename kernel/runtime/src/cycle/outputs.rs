//! Sets the tool and the other outputs, in step with the segment that the drive is running.

use tactus_motion::{Action, ToolKind, ToolMode};

use super::Cycle;
use super::modes::Latch;

impl Cycle {
    /// What the tool may do now, and its power. This is the one place that lets it be on.
    pub(super) fn tool(&self) -> (ToolMode, f32) {
        const OFF: (ToolMode, f32) = (ToolMode::Off, 0.0);
        if self.latch != Latch::Clear || self.tool_cut || !self.io.allows_tool() {
            return OFF;
        }
        match (self.machine.mechanics.tool, self.spindle) {
            (ToolKind::Laser, _) => match self.timeline.running() {
                Some(segment) if segment.power > 0.0 && !self.stopping => {
                    (ToolMode::Forward, segment.power)
                }
                _ => OFF,
            },
            (_, (ToolMode::Off, _)) => OFF,
            // A spindle keeps turning while a stop brakes, so that the cutter is not dragged.
            _ if self.stopping && self.is_standing() => OFF,
            (_, (mode, power)) => (mode, (power * self.overrides.power as f32).min(1.0)),
        }
    }

    pub(super) fn write_outputs(&mut self, now: u64) {
        let standing = self.is_standing();
        while let Some(action) = self.timeline.take_due(standing) {
            self.perform(action, now);
        }
        self.set_tool();
        // A watchdog on this pin may cut the motors too, so it is fed while the machine brakes.
        self.io.beat(match self.latch {
            Latch::Clear => true,
            Latch::Braked => self.stopping || self.io.is_ready(),
            Latch::Halted => false,
        });
        if let Err(alarm) = self.io.write(now) {
            self.raise(alarm);
        }
    }

    pub(super) fn set_tool(&mut self) {
        let (mode, power) = self.tool();
        self.io.set_tool(mode, power);
    }

    pub(super) fn perform(&mut self, action: Action, now: u64) {
        match action {
            Action::Coolant { mist, flood } => self.io.set_coolant(mist, flood),
            Action::Output { channel, value, .. } => {
                if let Some(binding) = self.machine.wiring.output(channel) {
                    self.io.send(binding.index, binding.apply(value), now);
                }
            }
            _ => {}
        }
    }
}
