//! The `sim.events` of a device's table: what happens to its model, and when.

use std::collections::VecDeque;

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::sdk::SECOND;
use crate::{Settings, SettingsError, Value};

/// One change to a model.
pub(super) struct Event {
    /// The time since power-on.
    pub(super) time_ns: u64,
    pub(super) name: String,
    pub(super) value: Value,
}

#[derive(Deserialize)]
struct SimTable {
    #[serde(default)]
    events: Vec<Entry>,
    #[serde(flatten)]
    _keys_of_the_model: IgnoredAny,
}

#[derive(Deserialize)]
struct Entry {
    at_s: f64,
    set: String,
    to: toml::Value,
}

/// Reads the events in order of time, and checks them against what the model has.
pub(super) fn read(
    settings: &Settings,
    get: impl Fn(&str) -> Option<Value>,
) -> Result<VecDeque<Event>, SettingsError> {
    let sim = settings.sub_table("sim");
    let mut events = Vec::new();
    for (index, entry) in sim.parse::<SimTable>()?.events.into_iter().enumerate() {
        let error = |key: &str, why: &str| sim.error(&format!("events.{index}.{key}"), why);
        if !(entry.at_s.is_finite() && entry.at_s >= 0.0) {
            return Err(error("at_s", "must be 0 or more seconds"));
        }
        let kind = get(&entry.set).map(Value::kind);
        let kind =
            kind.ok_or_else(|| error("set", &format!("the model has no {:?}", entry.set)))?;
        let value = match entry.to {
            toml::Value::Boolean(on) => Value::Bool(on).convert(kind),
            toml::Value::Integer(number) => Value::Integer(number).convert(kind),
            toml::Value::Float(number) => Value::Float(number).convert(kind),
            _ => None,
        };
        events.push(Event {
            time_ns: (entry.at_s * SECOND as f64).round() as u64,
            name: entry.set,
            value: value.ok_or_else(|| error("to", &format!("must be of type {kind:?}")))?,
        });
    }
    events.sort_by_key(|event| event.time_ns);
    Ok(events.into())
}
