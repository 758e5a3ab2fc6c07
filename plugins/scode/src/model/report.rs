//! The text of a status report.

use super::Firmware;
use super::board::Board;
use super::machine::Machine;

fn yes(on: bool) -> char {
    if on { 'y' } else { 'n' }
}

impl Board {
    pub(super) fn report(&mut self, machine: &Machine) {
        for selector in ["re", "rf", "rl", "rm", "rp", "rq", "rr", "rs", "rv", "rw"] {
            if self.variables.is_yes(selector) {
                self.print(&self.report_line(selector, machine));
            }
        }
        if self.firmware != Firmware::Older {
            self.print("---");
            self.print("");
        }
    }

    fn report_line(&self, selector: &str, machine: &Machine) -> String {
        let outputs = &machine.outputs;
        match selector {
            "re" => {
                let [o, b] = [machine.lid_open, machine.stop_button].map(yes);
                let [l, v] = self.lasers_allowed.map(yes);
                format!("E o={o} b={b} l={l} v={v} m={}", yes(self.motion_allowed))
            }
            "rf" => {
                let faults = &self.faults;
                let all = [
                    (" ES", faults.stopped),
                    (" LO", faults.lid_open),
                    (" LC", faults.lid_closed),
                    (" SO", faults.overrun),
                    (" SU", faults.underflow),
                ];
                let raised = all.into_iter().filter(|fault| fault.1);
                raised.fold("F".to_owned(), |line, fault| line + fault.0)
            }
            "rl" => {
                let [x, y] = [0, 1].map(|axis| yes(machine.is_on_switch(axis)));
                format!("L x={x}_ y={y}_ z=__")
            }
            "rm" => {
                let [x, y, z] = outputs.motors.map(|on| if on { 'e' } else { 'd' });
                let [dx, dy, dz] = outputs.backwards.map(|back| if back { '-' } else { '+' });
                format!("M x={x}{dx} y={y}{dy} z={z}{dz}")
            }
            "rp" => {
                let [le, lr] = [
                    outputs.low_voltage.is_some(),
                    machine.is_powered(self.now()),
                ]
                .map(yes);
                let [he, ae, we] = [outputs.high_voltage, outputs.air, outputs.water].map(yes);
                format!("P le={le} lr={lr} he={he} ae={ae} we={we}")
            }
            "rq" => {
                let [x, y, z, p] = self.engine.lengths();
                format!("Q x={x} y={y} z={z} p={p}")
            }
            // The model has no memory layout, so these are the figures of one real build.
            "rr" => "R t=39092 d=64 b=2118 f=5904 s=106".to_owned(),
            "rs" => format!(
                "S rx c={} l={} e=0, tx c=255 e=0",
                self.received.len(),
                self.lines
            ),
            "rv" => format!("V{}", self.variables),
            _ => "W (water) report not implemented".to_owned(),
        }
    }
}
