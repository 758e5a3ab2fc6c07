//! An accessory on each bus.

use std::sync::{Arc, Mutex};

use tactus_abi::sdk::*;
use tactus_abi::testkit::Bench;
use tactus_accessory_bus::model::{Accessory, Executed};
use tactus_accessory_bus::plugin;

pub const UART: &str = "uart = '/dev/ttyS1'";
pub const SPI: &str = "spi = '/dev/spidev0.1'\nirq = 'gpiochip0:23'";
pub const I2C: &str = "i2c = '/dev/i2c-1'\ni2c_address = 0x42\nirq = 'gpiochip0:23'";
pub const BUSES: [&str; 3] = [UART, SPI, I2C];

/// Leaves IRQs as the only way to learn of anything.
pub const NO_POLLS: &str = "poll_ms = 86_400_000";
pub const ID: &str = "6f1c1b0e-52a4-4c0b-9d53-0a7e3c5b1100";

pub const MODULES: &str = "
[module.io]
address = 1
inputs.lid = { at = 0, bit = 0 }
inputs.level = { at = 4, type = 'u32' }
inputs.irqs = { count = 'irqs' }
outputs.flood = { at = 16, bit = 0 }
outputs.fan = { at = 16, bit = 3, safe = true }
outputs.power = { at = 300, type = 'u16', full_scale = 1.0 }

[module.feeder]
address = 200
inputs.jam = { at = 0 }
inputs.queued = { count = 'queued' }
outputs.dose = { at = 8, type = 'u32', delay_ms = 20 }
outputs.beep = { command = 0x81, type = 'u8' }
";

pub fn model(table: &str) -> Accessory {
    Accessory::new(&Settings::new("test.toml", table, &[])).unwrap()
}

/// The usual modules on a bus, with more keys for the device.
pub fn table(bus: &str, keys: &str) -> String {
    format!("{bus}\n{keys}\n{MODULES}")
}

pub struct Rig {
    pub bench: Bench,
    pub model: Arc<Mutex<Accessory>>,
}

impl Rig {
    /// Open, and with the first round of polls done.
    pub fn new(bus: &str, keys: &str) -> Self {
        let table = table(bus, keys);
        Self::between(&table, &table).unwrap()
    }

    /// A driver and a model that have each their own idea of the accessory.
    pub fn between(driver_table: &str, model_table: &str) -> Result<Self, Fault> {
        let model = Arc::new(Mutex::new(model(model_table)));
        let mut bench = Bench::with_model(plugin(), driver_table, model.clone()).unwrap();
        bench.open()?;
        bench.run_for(40 * MS)?;
        model.lock().unwrap().take_executed();
        Ok(Self { bench, model })
    }

    pub fn get(&self, name: &str) -> Value {
        self.bench.sim().get(name).expect(name)
    }

    pub fn number(&self, name: &str) -> i64 {
        self.get(name).as_integer()
    }

    pub fn is(&self, name: &str) -> bool {
        self.get(name).as_bool()
    }

    pub fn force(&self, name: &str, value: impl Into<Value>) {
        self.bench.sim().set(name, value).unwrap();
    }

    /// Whether the driver publishes this value in time.
    pub fn sees(&mut self, input: &str, value: impl Into<Value>, within_ns: u64) -> bool {
        let value = Some(value.into());
        let seen = |bench: &mut Bench| bench.input(input) == value;
        self.bench.run_until(within_ns, seen).unwrap()
    }

    pub fn executed(&self) -> Vec<Executed> {
        self.model.lock().unwrap().take_executed()
    }

    /// How many messages of the log contain `text`.
    pub fn logged(&self, text: &str) -> usize {
        let log = &self.bench.record().log;
        log.iter().filter(|(_, line)| line.contains(text)).count()
    }
}

/// The value of a queued write to `dose`.
pub fn dose(executed: &Executed) -> Option<u32> {
    match (executed.queued, executed.kind, executed.data.as_slice()) {
        (true, 0x20, [8, value @ ..]) => Some(u32::from_le_bytes(value.try_into().ok()?)),
        _ => None,
    }
}

#[track_caller]
pub fn assert_fault<T>(outcome: Result<T, Fault>, kind: FaultKind, text: &str) {
    let fault = outcome.err().expect("a fault");
    assert!(
        fault.kind == kind && fault.to_string().contains(text),
        "{fault:?}"
    );
}

/// What befalls one exchange on a UART.
#[derive(Clone, Copy)]
pub enum Mishap {
    LoseCommand,
    LoseReply,
    /// The reply is held up for so long, with all that follows it.
    DelayReply(u64),
    /// The command is executed, and the reply is these bytes.
    ReplaceReply(&'static [u8]),
    /// An IRQ byte is on its way as the command starts.
    IrqBeforeReply,
}

/// Each mishap with the first bytes of the frame that it waits for.
type Plan = Arc<Mutex<Vec<(Vec<u8>, Mishap)>>>;

/// An accessory on a UART, where a mishap meets the next frames that begin in some way.
pub struct Unlucky {
    accessory: Arc<Mutex<Accessory>>,
    plan: Plan,
    frame: Vec<u8>,
    on_reply: Option<Mishap>,
    held: Option<(u64, Vec<u8>)>,
}

pub struct Mishaps(Plan);

impl Mishaps {
    pub fn plan(&self, frame_start: &[u8], mishap: Mishap) {
        self.0.lock().unwrap().push((frame_start.into(), mishap));
    }

    pub fn all_happened(&self) -> bool {
        self.0.lock().unwrap().is_empty()
    }
}

impl Unlucky {
    /// The rig is not yet open.
    pub fn rig(table: &str) -> (Rig, Mishaps) {
        // It is up at once, so that every frame is a plain binary one.
        let model = model(&format!("sim.boot_ms = 0\n{table}"));
        let (model, plan) = (Arc::new(Mutex::new(model)), Plan::default());
        let unlucky = Self {
            accessory: model.clone(),
            plan: Arc::clone(&plan),
            frame: Vec::new(),
            on_reply: None,
            held: None,
        };
        let bench = Bench::with_model(plugin(), table, unlucky).unwrap();
        (Rig { bench, model }, Mishaps(plan))
    }
}

impl Model for Unlucky {
    fn next_event_ns(&self) -> Option<u64> {
        let release_ns = self.held.as_ref().map(|(time_ns, _)| *time_ns);
        let events = [self.accessory.next_event_ns(), release_ns];
        events.into_iter().flatten().min()
    }

    fn advance(&mut self, wires: &mut Wires) {
        let mut inner = Wires {
            now_ns: wires.now_ns,
            ..Wires::default()
        };
        self.accessory.advance(&mut inner);
        for change in inner.changes {
            let tactus_abi::WireChange::Send(_, bytes) = change else {
                continue;
            };
            let mut bytes = bytes.to_vec();
            match self.on_reply.take() {
                Some(Mishap::LoseReply) => bytes.clear(),
                Some(Mishap::DelayReply(ns)) => self.held = Some((wires.now_ns + ns, Vec::new())),
                Some(Mishap::ReplaceReply(other)) => bytes = other.into(),
                Some(Mishap::IrqBeforeReply) => bytes.insert(0, 0),
                Some(Mishap::LoseCommand) | None => {}
            }
            match &mut self.held {
                Some((_, held)) => held.extend(bytes),
                None => wires.send("bus", &bytes),
            }
        }
        if let Some((_, held)) = self.held.take_if(|(time_ns, _)| *time_ns <= wires.now_ns) {
            wires.send("bus", &held);
        }
    }

    fn serial(&mut self, wires: &mut Wires, port: &str, byte: u8) {
        self.frame.push(byte);
        let length = self.frame.get(2).map(|&length| usize::from(length) + 4);
        if length != Some(self.frame.len()) {
            return;
        }
        let frame = std::mem::take(&mut self.frame);
        let mut plan = self.plan.lock().unwrap();
        let place = plan.iter().position(|(start, _)| frame.starts_with(start));
        self.on_reply = place.map(|place| plan.remove(place).1);
        if !matches!(self.on_reply, Some(Mishap::LoseCommand)) {
            for byte in frame {
                self.accessory.serial(wires, port, byte);
            }
        }
    }

    fn get(&self, name: &str) -> Option<Value> {
        self.accessory.get(name)
    }

    fn set(&mut self, wires: &mut Wires, name: &str, value: Value) -> bool {
        self.accessory.set(wires, name, value)
    }
}
