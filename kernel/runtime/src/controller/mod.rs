//! A machine whose controller plans for itself.
//!
//! ```text
//!   Handle --jobs, lines--> Controller --mailbox--> worker --> the plugin's driver
//!      |                        ^
//!      +--hold, stop, reset--> monitor --> status page, notices
//! ```
//!
//! The plugin runs on the same worker as any device. The [`Monitor`] stands where the cycle would:
//! it takes the controls, watches the worker and writes the status page. Nothing here is real time.

mod monitor;
mod text;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use tactus_abi::{ControllerState, ControllerStatus, JobTextBox, RequestId};
use tactus_gcode::Setup;

pub(crate) use self::monitor::Monitor;
pub use self::text::TextJob;
use crate::device::{Order, Shared};
use crate::{Details, Outcome, Progress, Refusal, lock};

/// The most sent lines that may wait for their replies.
const MAX_LINES: usize = 64;

/// The outcome of a request to a controller, once there is one.
#[derive(Debug, Clone, Default)]
pub struct Ticket(Arc<OnceLock<Result<String, Refusal>>>);

impl Ticket {
    /// The reply to a line, which may have several lines of its own. For a job it is empty, and
    /// says that the job has started.
    pub fn outcome(&self) -> Option<Result<String, Refusal>> {
        self.0.get().cloned()
    }

    fn settle(&self, outcome: Result<String, Refusal>) {
        let _ = self.0.set(outcome);
    }
}

struct Running {
    request: RequestId,
    ticket: Ticket,
    progress: Progress,
    accepted: bool,
    stopped: bool,
}

/// What is known of the controller. The monitor keeps it current.
#[derive(Default)]
struct Books {
    requests: u64,
    status: ControllerStatus,
    /// The driver is open, and has reported each input.
    open: bool,
    alarm: Option<String>,
    job: Option<Running>,
    last_job: Option<(Progress, Outcome)>,
    lines: HashMap<RequestId, Ticket>,
    /// The operator has asked for a hold, and has not yet resumed.
    holding: bool,
}

impl Books {
    fn order(&mut self, device: &Shared, order: Order) -> RequestId {
        self.requests += 1;
        device.mailbox.order(RequestId(self.requests), order);
        RequestId(self.requests)
    }

    fn is_ready(&self) -> bool {
        self.open && (self.status.state != ControllerState::STARTING || self.job.is_some())
    }

    fn check_ready(&self) -> Result<(), Refusal> {
        match &self.alarm {
            Some(cause) => Err(Refusal::Alarm(cause.clone())),
            None => self.is_ready().then_some(()).ok_or(Refusal::Busy),
        }
    }

    /// X, Y and Z, then the controller's other axes, each with its position.
    fn axes(&self) -> impl Iterator<Item = (char, f64)> {
        let letters = self
            .status
            .axes
            .into_iter()
            .take_while(u8::is_ascii_alphabetic);
        let own = letters.map(char::from).zip(self.status.position_mm);
        let first = ['X', 'Y', 'Z'].map(|letter| {
            own.clone()
                .find(|axis| axis.0 == letter)
                .unwrap_or((letter, 0.0))
        });
        first
            .into_iter()
            .chain(own.filter(|axis| !"XYZ".contains(axis.0)))
    }
}

/// Takes the jobs and lines of a machine with a `[controller]`, as text. All else is asked of the
/// [`Handle`](crate::Handle), as on any machine.
pub struct Controller {
    device: Arc<Shared>,
    setup: Setup,
    simulated: bool,
    books: Mutex<Books>,
}

impl Controller {
    pub(crate) fn new(device: Arc<Shared>, setup: Setup, simulated: bool) -> Self {
        Self {
            device,
            setup,
            simulated,
            books: Mutex::default(),
        }
    }

    /// Offers a job to an idle machine. [`Notice::JobEnded`](crate::Notice::JobEnded) follows. A job
    /// that the controller finds wrong before it starts is [`Refusal::Invalid`] on the ticket.
    pub fn run(&self, job: TextJob) -> Result<Ticket, Refusal> {
        let mut books = lock(&self.books);
        books.check_ready()?;
        if books.job.is_some() {
            return Err(Refusal::State("a job is running".to_owned()));
        } else if !books.lines.is_empty() || books.status.state != ControllerState::IDLE {
            return Err(Refusal::Busy);
        }
        let progress = Progress {
            name: job.name.clone(),
            line: 0,
            last_line: job.lines(),
            setup: self.setup.clone(),
            readings: Vec::new(),
        };
        let (request, ticket) = (
            books.order(&self.device, Order::Run(JobTextBox::boxed(job))),
            Ticket::default(),
        );
        books.job = Some(Running {
            request,
            ticket: ticket.clone(),
            progress,
            accepted: false,
            stopped: false,
        });
        Ok(ticket)
    }

    /// Queues one line. If the ticket is dropped, the reply goes to the log.
    pub fn send(&self, line: &str) -> Result<Ticket, Refusal> {
        let mut books = lock(&self.books);
        books.check_ready()?;
        if books.lines.len() >= MAX_LINES {
            return Err(Refusal::Busy);
        }
        let request = books.order(&self.device, Order::Send(line.to_owned()));
        Ok(books.lines.entry(request).or_default().clone())
    }

    /// X, Y and Z, then its other axes, each with its machine position. The status has the first six.
    pub fn axes(&self) -> Vec<(char, f64)> {
        lock(&self.books).axes().collect()
    }

    /// Whether a model stands in for the controller.
    pub fn is_simulated(&self) -> bool {
        self.simulated
    }

    pub(crate) fn resume(&self) -> Result<(), Refusal> {
        let mut books = lock(&self.books);
        books.check_ready()?;
        if books.status.state == ControllerState::HOLD {
            books.holding = false;
            books.order(&self.device, Order::Resume);
        } else if books.holding {
            return Err(Refusal::Busy);
        }
        Ok(())
    }

    /// Whether it has been asked for a hold that it has yet to reach.
    pub(crate) fn is_coming_to_hold(&self) -> bool {
        let books = lock(&self.books);
        books.holding && books.status.state != ControllerState::HOLD
    }

    /// Puts what it knows into the details of an idle kernel.
    pub(crate) fn amend(&self, details: &mut Details) {
        let books = lock(&self.books);
        let waits =
            books.status.state == ControllerState::HOLD && !books.holding && books.alarm.is_none();
        details.hold = waits.then(|| "the controller waits for the operator".to_owned());
        details.alarm.clone_from(&books.alarm);
        details.job = books.job.as_ref().map(|job| job.progress.clone());
        details.last_job.clone_from(&books.last_job);
        details.lines_pending = !books.lines.is_empty();
    }
}
