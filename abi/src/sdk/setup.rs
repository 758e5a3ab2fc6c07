//! What an instance declares.

use std::collections::HashSet;

use super::SECOND;
use crate::{InputId, InputSpec, OutputId, OutputSpec, PortSpec, ValueKind};

/// Collects the ports and signals of one device.
///
/// Names are made of ASCII letters, digits, `_`, `-` and `.`. No two ports share one, nor do two
/// signals.
#[derive(Debug)]
pub struct Setup {
    pub(super) ports: Vec<PortSpec>,
    pub(super) inputs: Vec<InputSpec>,
    pub(super) outputs: Vec<OutputSpec>,
    pub(super) max_call_ns: u64,
}

impl Setup {
    pub(super) fn new() -> Self {
        Self {
            ports: Vec::new(),
            inputs: Vec::new(),
            outputs: Vec::new(),
            max_call_ns: SECOND,
        }
    }

    /// Asks for a port, which the driver then opens by its name.
    pub fn port(&mut self, port: PortSpec) {
        self.ports.push(port);
    }

    /// Offers an input, which is a fault when it goes unpublished for `max_age_ns`.
    pub fn input(&mut self, name: &str, kind: ValueKind, max_age_ns: u64) -> InputId {
        self.inputs.push(InputSpec {
            name: name.into(),
            kind,
            max_age_ns,
        });
        InputId(self.inputs.len() - 1)
    }

    /// Offers an output.
    pub fn output(&mut self, output: OutputSpec) -> OutputId {
        self.outputs.push(output);
        OutputId(self.outputs.len() - 1)
    }

    /// Says after how long in one call, retries included, the driver has hung. The default is 1 s.
    pub fn max_call_ns(&mut self, time_ns: u64) {
        self.max_call_ns = time_ns;
    }

    pub(super) fn check(&self) -> Result<(), String> {
        check_names("port", self.ports.iter().map(|port| port.name.as_str()))?;
        let inputs = self.inputs.iter().map(|input| input.name.as_str());
        let outputs = self.outputs.iter().map(|output| output.name.as_str());
        check_names("signal", inputs.chain(outputs))?;
        for output in &self.outputs {
            if let Some(safe) = output.safe.into_option()
                && output.accept(safe).is_none()
            {
                return Err(format!(
                    "the safe value {safe} does not fit output `{}`",
                    output.name
                ));
            }
        }
        Ok(())
    }
}

fn check_names<'a>(what: &str, names: impl Iterator<Item = &'a str>) -> Result<(), String> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "_-.".contains(c);
    let mut seen = HashSet::new();
    for name in names {
        if name.is_empty() || !name.chars().all(allowed) {
            return Err(format!(
                "{name:?} cannot name a {what}: use letters, digits, `_`, `-` and `.`"
            ));
        }
        if !seen.insert(name) {
            return Err(format!("two {what}s are named `{name}`"));
        }
    }
    Ok(())
}
