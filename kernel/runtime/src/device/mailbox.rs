//! Carries requests to a controller's driver, and its answers back. The cycle never sees it.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use tactus_abi::std_types::RResult;
use tactus_abi::{
    ControllerMut, ControllerStatus, DriverBox, Fault, FaultKind, JobTextBox, RequestId,
};

use crate::lock;

pub(crate) enum Order {
    Run(JobTextBox),
    Send(String),
    Hold,
    Resume,
    Stop,
}

pub(crate) enum Reply {
    Accepted,
    Refused(String),
    Answered(Result<String, String>),
}

/// A status, and the replies whose effects it shows.
#[derive(Default)]
pub(crate) struct News {
    pub status: Option<ControllerStatus>,
    pub replies: Vec<(RequestId, Reply)>,
}

#[derive(Default)]
struct Trays {
    orders: Vec<(RequestId, Order)>,
    /// The replies that wait for the next status.
    replies: Vec<(RequestId, Reply)>,
    news: News,
}

#[derive(Default)]
pub(crate) struct Mailbox {
    /// Overtakes every order, and ends the driver.
    pub emergency: AtomicBool,
    trays: Mutex<Trays>,
}

impl std::fmt::Debug for Mailbox {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Mailbox")
    }
}

impl Mailbox {
    pub fn order(&self, request: RequestId, order: Order) {
        lock(&self.trays).orders.push((request, order));
    }

    pub fn take_news(&self) -> News {
        std::mem::take(&mut lock(&self.trays).news)
    }

    pub fn clear(&self) {
        *lock(&self.trays) = Trays::default();
    }

    pub(super) fn reply(&self, request: RequestId, reply: Reply) {
        lock(&self.trays).replies.push((request, reply));
    }

    /// Hands the orders to a driver, if it is a controller, and reads its status.
    pub(super) fn serve(&self, driver: &mut DriverBox) -> RResult<(), Fault> {
        let controller = driver.controller().into_option();
        controller
            .map_or(Ok(()), |controller| self.try_serve(controller))
            .into()
    }

    fn try_serve(&self, mut controller: ControllerMut) -> Result<(), Fault> {
        if self.emergency.load(Ordering::Acquire) {
            controller.estop().into_result()?;
            return Err(Fault::new(FaultKind::DEVICE, "emergency stop"));
        }
        let orders = std::mem::take(&mut lock(&self.trays).orders);
        for (request, order) in orders {
            let outcome = match order {
                Order::Run(job) => controller.run(request, job),
                Order::Send(line) => controller.send(request, line.as_str().into()),
                Order::Hold => controller.hold(),
                Order::Resume => controller.resume(),
                Order::Stop => controller.stop(),
            };
            match outcome.into_result() {
                Ok(()) => self.reply(request, Reply::Accepted),
                Err(fault) if fault.kind == FaultKind::REFUSED => {
                    self.reply(request, Reply::Refused(fault.to_string()))
                }
                Err(fault) => return Err(fault),
            }
        }
        let status = controller.status().into_result()?;
        let trays = &mut *lock(&self.trays);
        trays.news.status = Some(status);
        trays.news.replies.append(&mut trays.replies);
        Ok(())
    }
}
