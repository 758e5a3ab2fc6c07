//! Takes the controls, watches the driver, latches alarms and writes the status page.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rtrb::Consumer;
use tactus_abi::{ControllerState, Level, RequestId};

use super::{Books, Controller};
use crate::cycle::Control;
use crate::device::{Link, Order, Reply, Trouble};
use crate::notice::Notices;
use crate::{Device, Notice, Outcome, Refusal, State, Status, StatusPage, lock, printable};

/// How long the controller gets to stop under control when the kernel shuts down. After that its
/// safe state stops it as it can.
const SHUTDOWN_NS: u64 = 5_000_000_000;
const LOST: &str = "the position is lost";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Driver {
    Alive,
    /// An emergency stop is on its way to it.
    Halting,
    /// Only a reset opens it again.
    Down,
}

pub(crate) struct Monitor {
    controller: Arc<Controller>,
    device: Device,
    link: Link,
    controls: Consumer<Control>,
    emergency: Arc<AtomicBool>,
    page: Arc<StatusPage>,
    notices: Notices,
    status: Status,
    driver: Driver,
    /// The last request for a hold.
    hold: Option<RequestId>,
    /// The request for a stop, and whether it was taken, until the controller is idle.
    stop: Option<(RequestId, bool)>,
    shutdown_by_ns: Option<u64>,
}

impl Monitor {
    pub fn new(
        controller: Arc<Controller>,
        device: Device,
        link: Link,
        (controls, emergency): (Consumer<Control>, Arc<AtomicBool>),
        page: Arc<StatusPage>,
        notices: Notices,
    ) -> Self {
        let status = Status {
            feed_override: 1.0,
            rapid_override: 1.0,
            power_override: 1.0,
            ..Status::default()
        };
        Self {
            controller,
            device,
            link,
            controls,
            emergency,
            page,
            notices,
            status,
            driver: Driver::Alive,
            hold: None,
            stop: None,
            shutdown_by_ns: None,
        }
    }

    /// False once it has shut down.
    pub fn turn(&mut self, now_ns: u64) -> bool {
        let controller = self.controller.clone();
        let books = &mut *lock(&controller.books);
        if self.emergency.swap(false, Ordering::Relaxed) {
            self.halt(books, format!("emergency stop; {LOST}"));
        }
        let trouble = self.link.update(now_ns);
        self.take_news(books);
        if let Err(trouble) = trouble {
            self.take_trouble(books, trouble);
        }
        while let Ok(control) = self.controls.pop() {
            self.take_control(books, control, now_ns);
            self.status.controls += 1;
        }
        let stopped = self.stop.is_none() && self.driver != Driver::Halting;
        let late = self.shutdown_by_ns.is_some_and(|time_ns| now_ns > time_ns);
        if late {
            self.halt(
                books,
                format!("the controller did not stop in time, and is halted; {LOST}"),
            );
        }
        self.write_status(books, now_ns);
        !(late || (self.shutdown_by_ns.is_some() && stopped))
    }

    fn take_control(&mut self, books: &mut Books, control: Control, now_ns: u64) {
        let device = &self.controller.device;
        let alive = self.driver == Driver::Alive && books.open;
        let working = alive
            && (books.job.is_some()
                || !books.lines.is_empty()
                || books.status.state != ControllerState::IDLE);
        if let Control::Shutdown = control {
            self.shutdown_by_ns = Some(now_ns + SHUTDOWN_NS);
        }
        match control {
            Control::Hold if working => {
                (self.hold, books.holding) = (Some(books.order(device, Order::Hold)), true)
            }
            Control::Shutdown if !working || !books.is_ready() || self.stop.is_some() => {}
            Control::Stop | Control::Shutdown if alive => {
                (self.stop, books.holding) =
                    (Some((books.order(device, Order::Stop), false)), false);
                books.job.iter_mut().for_each(|job| job.stopped = true);
            }
            Control::Reset if self.driver != Driver::Halting && books.alarm.take().is_some() => {
                if self.driver == Driver::Down {
                    device.mailbox.clear();
                    device.mailbox.emergency.store(false, Ordering::Release);
                    (self.driver, books.status.state) = (Driver::Alive, ControllerState::STARTING);
                    self.link.recover();
                }
                self.notices.post(Notice::Reset);
            }
            Control::SetSignal(_, output, value) => self.link.set(output, value, now_ns),
            _ => {}
        }
    }

    fn take_news(&mut self, books: &mut Books) {
        let news = self.controller.device.mailbox.take_news();
        books.open = self.link.is_ready();
        let Some(status) = news.status.filter(|_| self.driver == Driver::Alive) else {
            return;
        };
        let before = std::mem::replace(&mut books.status, status).state;
        for (request, reply) in news.replies {
            self.take_reply(books, request, reply);
        }
        if let Some(job) = books
            .job
            .as_mut()
            .filter(|job| job.accepted && status.state != ControllerState::STARTING)
        {
            job.ticket.settle(Ok(String::new()));
            job.progress.line = status.line.try_into().unwrap_or(u32::MAX);
        }
        match status.state {
            ControllerState::ALARM => {
                self.halt(books, format!("the controller has halted; {LOST}"))
            }
            ControllerState::HOLD
                if before != status.state && !books.holding && self.stop.is_none() =>
            {
                self.notices.post(Notice::Paused {
                    line: status.line.try_into().unwrap_or(u32::MAX),
                    tool: None,
                });
            }
            // A line such as M24 can end a hold too.
            _ if before == ControllerState::HOLD && status.state != before => books.holding = false,
            ControllerState::IDLE | ControllerState::STARTING if books.job.is_none() => {
                self.stop.take_if(|stop| stop.1);
                books.holding = false;
            }
            _ => {}
        }
    }

    fn take_reply(&mut self, books: &mut Books, request: RequestId, reply: Reply) {
        let lines = |text: &str| text.lines().map(printable).collect::<Vec<_>>().join("\n");
        let stop = self.stop.as_mut().filter(|stop| stop.0 == request);
        let job = books.job.as_mut().filter(|job| job.request == request);
        let outcome = match reply {
            Reply::Accepted => {
                stop.into_iter().for_each(|stop| stop.1 = true);
                return job.into_iter().for_each(|job| job.accepted = true);
            }
            Reply::Refused(cause) => Err(Refusal::State(printable(&cause))),
            Reply::Answered(Ok(text)) => Ok(lines(&text)),
            Reply::Answered(Err(cause)) => {
                Err(Refusal::Invalid(printable(&cause.replace('\n', "; "))))
            }
        };
        match (job, outcome) {
            (Some(job), Err(_)) if job.stopped => self.end_job(
                books,
                Outcome::Stopped,
                Refusal::State("the job was stopped".to_owned()),
            ),
            (Some(job), Err(cause)) if job.ticket.outcome().is_some() => {
                self.raise(books, cause.to_string())
            }
            (Some(_), Err(cause)) => self.end_job(books, Outcome::Fault, cause),
            (Some(job), Ok(text)) => {
                job.ticket.settle(Ok(text));
                self.end_job(books, Outcome::Done, Refusal::Busy);
            }
            (None, outcome) => match books.lines.remove(&request) {
                Some(ticket) if Arc::strong_count(&ticket.0) > 1 => ticket.settle(outcome),
                _ => {
                    self.stop.take_if(|stop| stop.0 == request);
                    books.holding &= self.hold != Some(request);
                    self.log(outcome);
                }
            },
        }
    }

    fn log(&self, outcome: Result<String, Refusal>) {
        let (level, text) = outcome.map_or_else(
            |cause| (Level::Warning, cause.to_string()),
            |text| (Level::Info, text),
        );
        for line in text.lines() {
            self.notices.post(Notice::Log {
                device: self.device.name.clone(),
                level,
                text: line.to_owned(),
            });
        }
    }

    /// `refusal` is for a ticket that still waits for the job to start.
    fn end_job(&self, books: &mut Books, outcome: Outcome, refusal: Refusal) {
        if let Some(job) = books.job.take() {
            job.ticket.settle(Err(refusal));
            books.last_job = Some((job.progress, outcome));
            self.notices.post(Notice::JobEnded(outcome));
        }
    }

    fn take_trouble(&mut self, books: &mut Books, trouble: Trouble) {
        let what = match trouble {
            Trouble::Failed => format!("has failed: {}", self.controller.device.fault()),
            Trouble::Hung => "hangs; the machine may still be moving".to_owned(),
            Trouble::Stale(input) => format!(
                "has left its input `{}` stale",
                self.device.inputs[input.0].name
            ),
            Trouble::Behind => "does not take its outputs as fast as they come".to_owned(),
        };
        let plugin = self.device.plugin.name();
        if self.driver != Driver::Halting || trouble != Trouble::Failed {
            self.halt(
                books,
                printable(&format!("the controller (plugin {plugin}) {what}; {LOST}")),
            );
        }
        self.driver = Driver::Down;
    }

    /// Latches an alarm, and ends the driver with an emergency stop.
    fn halt(&mut self, books: &mut Books, cause: String) {
        let mailbox = &self.controller.device.mailbox;
        mailbox.emergency.store(true, Ordering::Release);
        mailbox.clear();
        if self.driver == Driver::Alive {
            self.driver = Driver::Halting;
        }
        self.stop = None;
        self.raise(books, cause);
    }

    fn raise(&mut self, books: &mut Books, cause: String) {
        if books.alarm.replace(cause.clone()).as_ref() != Some(&cause) {
            self.notices.post(Notice::Alarm(cause.clone()));
        }
        books.holding = false;
        for (_, ticket) in books.lines.drain() {
            ticket.settle(Err(Refusal::Alarm(cause.clone())));
        }
        self.end_job(books, Outcome::Fault, Refusal::Alarm(cause));
    }

    fn write_status(&mut self, books: &Books, now_ns: u64) {
        let told = books.status;
        let state = match told.state {
            _ if books.alarm.is_some() => State::Alarm,
            ControllerState::HOLD => State::Hold,
            ControllerState::HOME => State::Home,
            ControllerState::IDLE | ControllerState::STARTING
                if books.job.is_none() && books.lines.is_empty() =>
            {
                State::Idle
            }
            _ => State::Run,
        };
        let alive = self.driver == Driver::Alive && books.is_ready();
        let power = if alive && told.power > 0.0 {
            f64::from(told.power.min(1.0))
        } else {
            0.0
        };
        let flags = [
            (Status::READY, alive),
            (Status::POSITION_KNOWN, alive && told.position_known),
            (
                Status::AT_REST,
                !matches!(state, State::Run | State::Home) && self.driver != Driver::Halting,
            ),
            (Status::TOOL_ON, power > 0.0),
            (
                Status::STOPPING,
                self.stop.is_some() || self.driver == Driver::Halting,
            ),
        ];
        let status = &mut self.status;
        status.flags = flags.iter().filter(|flag| flag.1).map(|flag| flag.0).sum();
        status
            .position
            .iter_mut()
            .zip(books.axes())
            .for_each(|(slot, axis)| *slot = axis.1);
        (status.state, status.power, status.line) =
            (state as u64, power, if alive { told.line } else { 0 });
        (status.time_ns, status.cycles) = (now_ns, status.cycles + 1);
        self.page.write(status);
    }
}
