//! One plugin in all three roles, which panics where its settings say.

use std::io::{Read, Seek, SeekFrom};

use serde::Deserialize;
use tactus_abi::PluginRef;
use tactus_abi::sdk::export::{Export, Views, root};
use tactus_abi::sdk::*;
use tactus_abi::testkit::{Bench, job};

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct Axis {
    panic_in: String,
    extra_output: Option<String>,
}

impl Axis {
    fn enter(&self, method: &str) {
        assert!(self.panic_in != method, "boom");
    }
}

const AT_TARGET: InputId = InputId(0);

impl Plugin for Axis {
    type Driver = Driver;

    fn new(settings: &Settings, setup: &mut Setup) -> Result<Self, SettingsError> {
        let axis: Self = settings.parse()?;
        axis.enter("new");
        setup.input("at_target", ValueKind::Bool, 5 * MS);
        setup.output(OutputSpec::without_safe_value("target", ValueKind::Integer).within(0.0, 9.0));
        if let Some(name) = &axis.extra_output {
            setup.output(OutputSpec::new(name, false));
        }
        Ok(axis)
    }

    fn open(&self, host: Host) -> Result<Driver, Fault> {
        self.enter("open");
        Ok(Driver {
            axis: self.clone(),
            host,
            queued: None,
            steps_left: 0,
            pushed: 0,
        })
    }

    fn model(&self, _: &Settings) -> Result<Option<Box<dyn Model>>, SettingsError> {
        self.enter("model");
        Ok(Some(Box::new(Counter)))
    }
}

struct Counter;

impl Model for Counter {
    fn get(&self, name: &str) -> Option<Value> {
        (name == "count").then_some(Value::Integer(0))
    }
}

struct Driver {
    axis: Axis,
    host: Host,
    queued: Option<Change>,
    steps_left: i64,
    pushed: u64,
}

impl Driver {
    fn note(&self, method: &str) -> Result<(), Fault> {
        self.axis.enter(method);
        self.host.log(Level::Info, method);
        Ok(())
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.axis.enter("drop");
    }
}

impl Device for Driver {
    fn set_output(&mut self, change: Change) -> Result<(), Fault> {
        self.queued = Some(change);
        Ok(())
    }

    /// Finishes the poll that was under way before it sends a change, as a real bus must.
    fn service(&mut self, wait_ns: u64) -> Result<(), Fault> {
        self.axis.enter("service");
        self.host.sleep_until(self.host.now_ns() + wait_ns);
        self.host.publish(AT_TARGET, self.steps_left == 0);
        self.steps_left = (self.steps_left - 1).max(0);
        if let Some(change) = self.queued.take() {
            self.steps_left = change.value.as_integer();
            self.host.delivered(change);
        }
        Ok(())
    }

    fn safe_state(&mut self) -> Result<(), Fault> {
        self.note("safe_state")
    }
}

impl Drive for Driver {
    fn connect(&mut self) -> Result<(), Fault> {
        self.note("connect")
    }
    fn set_enabled(&mut self, _: bool) -> Result<(), Fault> {
        self.note("set_enabled")
    }
    fn poll(&mut self) -> Result<DriveStatus, Fault> {
        Ok(DriveStatus {
            executed: self.pushed,
            ..DriveStatus::default()
        })
    }
    fn push(&mut self, _: &Segment) -> Result<(), Fault> {
        self.pushed += 1;
        self.note("push")
    }
    fn verify(&mut self) -> Result<(), Fault> {
        self.note("verify")
    }
    fn halt(&mut self) -> Result<(), Fault> {
        self.note("halt")
    }
}

impl Controller for Driver {
    fn status(&mut self) -> ControllerStatus {
        ControllerStatus::default()
    }

    fn run(&mut self, request: RequestId, mut job: Job) -> Result<(), Fault> {
        let mut text = format!("{}: ", job.name());
        job.read_to_string(&mut text).unwrap();
        job.seek(SeekFrom::End(-2)).unwrap();
        job.read_to_string(&mut text).unwrap();
        self.host.answer(request, Ok(&text));
        Ok(())
    }

    fn send(&mut self, request: RequestId, line: &str) -> Result<(), Fault> {
        self.host.answer(request, Err(line));
        Ok(())
    }

    fn hold(&mut self) -> Result<(), Fault> {
        self.note("hold")
    }
    fn resume(&mut self) -> Result<(), Fault> {
        self.note("resume")
    }
    fn stop(&mut self) -> Result<(), Fault> {
        self.note("stop")
    }
    fn estop(&mut self) -> Result<(), Fault> {
        self.note("estop")
    }
}

export_plugin!(drive, "axis", Axis);

/// A binary can export only one plugin.
fn controller() -> PluginRef {
    struct AsController;
    impl Export for AsController {
        type Plugin = Axis;
        const NAME: &'static str = "axis";
        const VERSION: &'static str = "1";
        const VIEWS: Views<Driver> = Views::controller();
    }
    root::<AsController>()
}

fn log(bench: &Bench) -> Vec<String> {
    bench
        .record()
        .log
        .iter()
        .map(|(_, text)| text.clone())
        .collect()
}

#[test]
fn a_wait_after_a_move_never_sees_the_old_at_target() {
    let mut bench = Bench::start(plugin(), "").unwrap();
    bench.step().unwrap();
    assert_eq!(bench.settled_input("at_target"), Some(true.into()));
    bench.set("target", 3).unwrap();
    let mut seen = Vec::new();
    for _ in 0..6 {
        seen.push(bench.settled_input("at_target").map(Value::as_bool));
        bench.step().unwrap();
    }
    assert_eq!(
        seen,
        [
            None,
            None,
            Some(false),
            Some(false),
            Some(false),
            Some(true)
        ]
    );
}

#[test]
fn an_output_takes_only_what_fits_it() {
    let mut bench = Bench::start(plugin(), "").unwrap();
    bench.set("target", 9.0).unwrap();
    for value in [10.0, -1.0, 1.5, f64::NAN] {
        assert_eq!(
            bench.set("target", value).unwrap_err().kind,
            FaultKind::REFUSED
        );
    }
}

#[test]
fn an_input_goes_stale_when_it_is_not_published() {
    let mut bench = Bench::start(plugin(), "").unwrap();
    bench.run_for(20 * MS).unwrap();
    assert!(bench.stale_inputs().is_empty());
    bench.clock().sleep_until(26 * MS);
    assert_eq!(bench.stale_inputs(), ["at_target"]);
}

#[test]
fn mistakes_in_names_and_scripts_are_refused() {
    for (table, cause) in [
        (
            "extra_output = 'at_target'",
            "two signals are named `at_target`",
        ),
        ("extra_output = 'a b'", "cannot name a signal"),
        (
            "\nsim.events = [{ at_s = 1, set = 'cont', to = 1 }]",
            ":2: [sim] `events.0.set`",
        ),
        (
            "sim.events = [{ at_s = 1, set = 'count', to = 0.5 }]",
            "must be of type Integer",
        ),
        (
            "sim.events = [{ at_s = -1, set = 'count', to = 1 }]",
            "0 or more seconds",
        ),
        (
            "sim.events = [{ at_s = 1, set = 'count', to = 1, x = 1 }]",
            "unknown key",
        ),
    ] {
        let error = Bench::new(plugin(), table).err().unwrap().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_drive_takes_segments_and_by_default_cannot_home() {
    let mut bench = Bench::start(plugin(), "").unwrap();
    bench.drive().push(&Segment::default()).unwrap();
    assert_eq!(bench.drive().poll().unwrap().executed, 1);
    assert_eq!(bench.drive().homing_motors(), 0);
    assert_eq!(
        bench.drive().start_homing().unwrap_err().kind,
        FaultKind::REFUSED
    );
}

#[test]
fn a_controller_rewinds_its_job_and_answers_requests() {
    let mut bench = Bench::start(controller(), "").unwrap();
    bench
        .controller()
        .run(RequestId(1), job("part", "G1 X5"))
        .unwrap();
    bench
        .controller()
        .send(RequestId(2), "M999".into())
        .unwrap();
    assert_eq!(
        bench.record().answers,
        [
            (RequestId(1), Ok("part: G1 X5X5".into())),
            (RequestId(2), Err("M999".into()))
        ]
    );
}

#[test]
fn a_panic_becomes_an_error_that_names_plugin_and_method() {
    for method in ["new", "model", "open", "service", "safe_state"] {
        let outcome =
            Bench::start(plugin(), &format!("panic_in = '{method}'")).and_then(|mut bench| {
                bench.step()?;
                Ok(bench.safe_state()?)
            });
        let error = outcome.unwrap_err().to_string();
        assert!(
            error.ends_with(&format!("plugin `axis` panicked in {method}: boom")),
            "{error}"
        );
    }
}

#[test]
fn after_a_panic_a_driver_is_only_asked_to_stop() {
    let mut bench = Bench::start(plugin(), "panic_in = 'push'").unwrap();
    let fault = bench.drive().push(&Segment::default()).unwrap_err();
    assert_eq!(bench.drive().verify().unwrap_err(), fault);
    assert_eq!(bench.step().unwrap_err(), fault);
    bench.drive().halt().unwrap();
    bench.safe_state().unwrap();
    assert_eq!(log(&bench), ["halt", "safe_state"]);

    let mut bench = Bench::start(controller(), "panic_in = 'hold'").unwrap();
    let fault = bench.controller().hold().unwrap_err();
    assert_eq!(bench.controller().resume().unwrap_err(), fault);
    bench.controller().estop().unwrap();
    assert_eq!(log(&bench), ["estop"]);
}

#[test]
fn a_driver_that_panics_as_it_is_dropped_can_be_replaced() {
    let mut bench = Bench::start(plugin(), "panic_in = 'drop'").unwrap();
    bench.open().unwrap();
    bench.step().unwrap();
    assert_eq!(bench.input("at_target"), Some(true.into()));
}
