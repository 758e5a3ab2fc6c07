//! The measurement's parts, on the virtual clock where time matters, and the benchmarks' command.

mod benchmarks;
mod formats;
mod machines;
mod verdict;

use tactus_runtime::Machine;

/// Three axes with 80 steps/mm, a 1 ms cycle and a queue of 64.
const MACHINE: &str = include_str!("../../../rt-config/machines/rapcores.toml");

/// That machine, with `more` at the end of its `[drive]` table.
fn machine(more: &str) -> Machine {
    Machine::parse("machine.toml", &format!("{MACHINE}{more}")).unwrap()
}
