//! The part of the object model that the model has.

use serde_json::{Value, json};

use super::expression::Scalar;
use super::firmware::{DAEMON, Firmware, Job};
use super::motion::AXES;

/// How much of an array is sent before `next` points at the rest.
const ARRAY_BYTES: usize = 4096;
/// The values that the flag `f` leaves out.
const NOT_LIVE: [&str; 9] = [
    "letter",
    "homed",
    "min",
    "max",
    "visible",
    "machineMode",
    "messageBox",
    "global",
    "name",
];

impl Firmware {
    fn status(&self) -> &'static str {
        let mut channels = self.channels.iter().enumerate();
        let in_macro =
            channels.any(|(number, channel)| number != DAEMON && !channel.stack.is_empty());
        match self.job {
            _ if self.halted => "halted",
            _ if self.configured != Some(true) => "starting",
            Job::Running => "processing",
            Job::Pausing => "pausing",
            Job::Paused => "paused",
            Job::Resuming => "resuming",
            Job::Cancelling => "cancelling",
            Job::None if in_macro || !self.motion.is_still() => "busy",
            Job::None => "idle",
        }
    }

    /// The value at a key such as `move.axes[0].max`.
    pub fn object(&self, key: &str) -> Option<Value> {
        let motion = &self.motion;
        let position = motion
            .position(self.now_ns)
            .map(|mm| (mm * 1000.0).round() / 1000.0);
        let axes = [0, 1, 2].map(|axis| {
            json!({"letter": AXES[axis], "homed": motion.homed[axis], "visible": true, "machinePosition": position[axis], "min": motion.min[axis], "max": motion.max[axis]})
        });
        let sensors = (0..self.options.sensors)
            .map(|index| json!({"name": format!("sensor {index}"), "lastReading": 20 + index}));
        let globals = self
            .globals
            .iter()
            .map(|(name, value)| (name.clone(), Scalar::to_json(value)));
        let message_box = self
            .message_box
            .as_ref()
            .map(|message| json!({"message": message, "title": "", "seq": self.changes}));
        let mut model = json!({
            "global": Value::Object(globals.collect()),
            "move": {"axes": axes, "currentMove": {"laserPwm": motion.laser_power()}},
            "sensors": {"analog": Value::Array(sensors.collect()), "gpIn": [{"value": u8::from(self.door)}]},
            "seqs": {"global": self.changes, "move": self.changes, "sensors": 0, "spindles": self.changes, "state": self.changes},
            "spindles": [{"current": motion.tool_speed, "max": motion.full_power}],
            "state": {"status": self.status(), "machineMode": motion.mode, "messageBox": message_box},
        });
        let pointer: String = key
            .split(['.', '[', ']'])
            .filter(|part| !part.is_empty())
            .flat_map(|part| ["/", part])
            .collect();
        model.pointer_mut(&pointer).map(Value::take)
    }

    pub fn report(&self, key: &str, flags: &str) -> String {
        let number = |letter: char| {
            let digits = flags
                .split_once(letter)?
                .1
                .split(|c: char| !c.is_ascii_digit())
                .next()?;
            digits.parse::<usize>().ok()
        };
        let mut result = self.object(key).unwrap_or_default();
        prune(
            &mut result,
            number('d').unwrap_or(if key.is_empty() { 1 } else { 99 }),
            flags.contains('f'),
        );
        let mut next = String::new();
        if let Value::Array(items) = &mut result {
            let (start, total, mut bytes) = (number('a').unwrap_or(0), items.len(), 0);
            items.drain(..start.min(total));
            items.retain(|item| {
                bytes += item.to_string().len();
                bytes <= ARRAY_BYTES
            });
            let end = start.saturating_add(items.len());
            next = format!(",\"next\":{}", if end < total { end } else { 0 });
        }
        format!(
            "{{\"key\":{},\"flags\":{},\"result\":{result}{next}}}\n",
            json!(key),
            json!(flags)
        )
    }
}

fn prune(value: &mut Value, depth: usize, live: bool) {
    match value {
        Value::Object(members) => {
            members.retain(|name, member| {
                depth > 0
                    && !(live
                        && NOT_LIVE.contains(&name.as_str())
                        && (name != "global" || member.is_object()))
            });
            members
                .values_mut()
                .for_each(|member| prune(member, depth - 1, live));
        }
        Value::Array(items) => items.iter_mut().for_each(|item| prune(item, depth, live)),
        _ => {}
    }
}
