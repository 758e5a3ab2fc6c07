//! The loop that calls a plugin's driver, on a thread of its own.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use rtrb::Consumer;
use tactus_abi::std_types::RResult;
use tactus_abi::{Change, ClockBox, DriverBox, Fault, HostBox, InstanceBox, Level};

use super::drive::Pump;
use super::host::{Desk, DeskHost};
use super::{Report, Shared};
use crate::{lock, printable};

/// How long a driver may wait for work, and so the most that an output waits for the driver.
const WAIT_NS: u64 = 500_000;
/// How long opening a device may take.
pub(super) const OPEN_NS: u64 = 60_000_000_000;
/// A driver that returns this quickly, so many times in a row, is given a rest: at a real-time
/// priority it would starve the planner.
const HASTY_NS: u64 = 20_000;
const MAX_HASTY_CALLS: u32 = 64;

pub(crate) struct Worker {
    instance: InstanceBox,
    /// None before it opens, and after it has failed.
    driver: Option<DriverBox>,
    desk: Arc<Mutex<Desk>>,
    changes: Consumer<Change>,
    shared: Arc<Shared>,
    clock: ClockBox,
    max_call_ns: u64,
    /// The cycle's requests that have been met.
    openings: Option<u64>,
    safe_up_to: u64,
    hasty_calls: u32,
    /// Present if the device is the machine's drive.
    pub(super) pump: Option<Pump>,
}

impl Worker {
    pub(super) fn new(instance: InstanceBox, desk: Desk, changes: Consumer<Change>) -> Self {
        Self {
            max_call_ns: instance.max_call_ns(),
            instance,
            driver: None,
            shared: desk.shared.clone(),
            clock: desk.clock.clone(),
            desk: Arc::new(Mutex::new(desk)),
            changes,
            openings: None,
            safe_up_to: 0,
            hasty_calls: 0,
            pump: None,
        }
    }

    /// The time on its own clock.
    pub fn now_ns(&self) -> u64 {
        self.clock.now_ns()
    }

    /// Does one step, which takes some time on the clock.
    pub fn step(&mut self) {
        let start = self.clock.now_ns();
        if let Err(fault) = self.try_step() {
            lock(&self.shared.told).fault = printable(&fault.to_string());
            self.shared
                .fault_kind
                .store(fault.kind.0, Ordering::Release);
            lock(&self.desk).report(Report::Failed(self.openings.unwrap_or(0)));
            self.close();
        }
        let hasty = self.clock.now_ns() - start < HASTY_NS;
        self.hasty_calls = if hasty { self.hasty_calls + 1 } else { 0 };
        if self.driver.is_none() || self.hasty_calls > MAX_HASTY_CALLS {
            self.hasty_calls = 0;
            self.clock.sleep_until(
                start
                    + if self.driver.is_none() {
                        WAIT_NS
                    } else {
                        WAIT_NS / 5
                    },
            );
        }
    }

    /// Makes the device safe, and drops its driver.
    pub fn close(&mut self) {
        let halted = self.call(0, |driver| {
            let drive = driver.drive().into_option();
            drive.map_or(RResult::ROk(()), |mut drive| drive.halt())
        });
        self.pump.iter_mut().for_each(Pump::disconnect);
        if let Err(fault) = halted.and(self.call(0, DriverBox::safe_state)) {
            lock(&self.desk).log(Level::Error, &format!("it could not be made safe: {fault}"));
        }
        self.driver = None;
        lock(&self.desk).forget_values(true);
    }

    fn try_step(&mut self) -> Result<(), Fault> {
        let openings = Shared::load(&self.shared.openings);
        if self.openings.replace(openings) != Some(openings) {
            self.close();
            self.open(openings)?;
        }
        self.with_pump(Pump::obey_urgent)?;
        // A change is looked at before the request for safety, so that one from after the request
        // is never taken for one from before it.
        while let Some(change) = self.next_change()? {
            self.call(0, |driver| driver.set_output(change))?;
        }
        self.with_pump(Pump::run)?;
        let shared = self.shared.clone();
        self.call(0, |driver| shared.mailbox.serve(driver))?;
        if lock(&self.desk).flush() {
            self.call(WAIT_NS, |driver| driver.service(WAIT_NS))?;
        }
        Ok(())
    }

    fn with_pump(
        &mut self,
        work: fn(&mut Pump, &mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut pump = self.pump.take();
        let result = pump.as_mut().map_or(Ok(()), |pump| work(pump, self));
        self.pump = pump;
        result
    }

    pub(super) fn is_open(&self) -> bool {
        self.driver.is_some()
    }

    /// Whether the cycle waits for the safe state, or for a new driver.
    pub(super) fn is_wanted_elsewhere(&self) -> bool {
        Shared::load(&self.shared.safe_up_to) != self.safe_up_to
            || Some(Shared::load(&self.shared.openings)) != self.openings
    }

    pub(super) fn log(&self, level: Level, message: &str) {
        lock(&self.desk).log(level, message);
    }

    /// The next change that no request for the safe state has overtaken, after meeting any such.
    fn next_change(&mut self) -> Result<Option<Change>, Fault> {
        loop {
            let change = self.changes.pop().ok();
            let safe_up_to = Shared::load(&self.shared.safe_up_to);
            if std::mem::replace(&mut self.safe_up_to, safe_up_to) != safe_up_to {
                self.call(0, DriverBox::safe_state)?;
                let mut desk = lock(&self.desk);
                desk.forget_values(false);
                desk.report(Report::Safe(safe_up_to));
            }
            if change.is_none_or(|change| change.sequence > safe_up_to) {
                return Ok(change);
            }
        }
    }

    fn open(&mut self, count: u64) -> Result<(), Fault> {
        let host = HostBox::boxed(DeskHost(self.desk.clone()));
        self.shared
            .call_due_ns
            .store(self.clock.now_ns() + OPEN_NS, Ordering::Release);
        let opened = self.instance.open(host);
        self.shared.call_due_ns.store(0, Ordering::Release);
        self.driver = Some(opened.into_result()?);
        lock(&self.desk).report(Report::Opened(count));
        Ok(())
    }

    /// Calls the driver, if it is open, under the cycle's watch for a hang.
    pub(super) fn call(
        &mut self,
        wait_ns: u64,
        call: impl FnOnce(&mut DriverBox) -> RResult<(), Fault>,
    ) -> Result<(), Fault> {
        let Some(driver) = &mut self.driver else {
            return Ok(());
        };
        let due = (self.clock.now_ns() + wait_ns).saturating_add(self.max_call_ns);
        self.shared.call_due_ns.store(due, Ordering::Release);
        let result = call(driver);
        self.shared.call_due_ns.store(0, Ordering::Release);
        result.into_result()?;
        lock(&self.desk).misuse.take().map_or(Ok(()), Err)
    }
}
