//! Opens a machine's ports, on Linux or on models, and ties the parts together.

use std::sync::{Arc, Mutex};

use rtrb::RingBuffer;
use tactus_abi::{ClockBox, DriveBox};
use tactus_rapcores::Rapcores;
use tactus_rapcores::model::Board;

use super::{Handle, Mode, Options, Simulation};
use crate::cycle::{Cycle, Ties};
use crate::device::drive::model_steps;
use crate::device::{self, Worker};
use crate::io::{Io, SimPins};
use crate::notice::Notices;
use crate::recorder::Recorder;
use crate::supervisor::{Remote, Supervisor};
use crate::tap::BusMeter;
use crate::wire_log::WireLog;
use crate::{Drive, Machine, RapcoresDrive, StartError, StatusPage};

/// Each control causes a few events at most.
const EVENT_RING_LENGTH: usize = 1024;

pub(super) struct Parts {
    /// Its drive has yet to connect.
    pub cycle: Box<Cycle>,
    pub workers: Vec<Worker>,
    pub handle: Handle,
    pub recorder: Arc<Mutex<Recorder>>,
}

pub(super) fn assemble(
    machine: Arc<Machine>,
    options: Options,
    clock: ClockBox,
    worker_clock: impl Fn() -> ClockBox,
    notices: &Notices,
) -> Result<Parts, StartError> {
    let simulated = options.mode != Mode::Real;
    let meter = BusMeter::new(clock.clone());
    let mut wire_log = options
        .wire_log
        .map(|file| WireLog::new(file, clock.now_ns()));
    let (mut links, mut workers, mut shared, mut simulators) = (vec![], vec![], vec![], vec![]);
    for device in &machine.devices {
        let ends = device::prepare(
            device,
            worker_clock(),
            simulated,
            wire_log.as_mut(),
            notices.clone(),
        )?;
        links.push(ends.link);
        workers.push(ends.worker);
        shared.push(ends.shared);
        simulators.extend(ends.simulator);
    }
    let (drive, board) = match machine.drive {
        Drive::Rapcores(ref drive) => {
            let log = wire_log.as_mut();
            open_drive(&machine, drive, simulated, &clock, &meter, log)?
        }
        Drive::Plugin { device, homes } => {
            let proxy = device::drive::attach(&mut workers[device], homes, clock.clone());
            (proxy, None)
        }
    };
    let simulation = simulated.then(|| {
        let counter = board.clone();
        let model = machine.drive.device().map(|at| simulators[at].clone());
        let shafts = move || match &counter {
            Some(board) => board.shafts(),
            None => model.as_ref().map(model_steps).unwrap_or_default(),
        };
        let pins = SimPins::new(machine.clone(), clock.clone(), Box::new(shafts));
        Simulation::new(machine.clone(), clock.clone(), board, pins, simulators)
    });
    let io = Io::open(
        machine.clone(),
        links,
        simulation.as_ref().map(Simulation::pins),
        &meter,
    )?;

    let (remote, controls) = Remote::new();
    let (event_producer, events) = RingBuffer::new(EVENT_RING_LENGTH);
    let page = Arc::new(StatusPage::create(options.status_file.as_ref())?);
    let (recorder, records) = Recorder::new(machine.clone(), options.trace, wire_log);
    let supervisor = Supervisor::new(
        machine.clone(),
        options.offsets,
        remote.clone(),
        events,
        page.clone(),
        shared.clone(),
        notices.clone(),
    );
    let ties = Ties {
        controls,
        emergency: remote.emergency.clone(),
        events: event_producer,
        records,
        page: page.clone(),
        hook: options.hook,
    };
    let in_real_time = options.mode != Mode::Virtual;
    let handle = Handle::new(super::handle::Inner {
        machine: machine.clone(),
        supervisor: Mutex::new(supervisor),
        remote,
        page,
        mirror: io.mirror.clone(),
        devices: shared,
        simulation,
        controller: None,
        in_real_time,
    });
    let spin_ns = if in_real_time { machine.spin_ns } else { 0 };
    Ok(Parts {
        cycle: Box::new(Cycle::new(machine, clock, spin_ns, meter, drive, io, ties)),
        workers,
        handle,
        recorder: Arc::new(Mutex::new(recorder)),
    })
}

/// The built-in drive, and its model if it is simulated.
pub(super) fn open_drive(
    machine: &Machine,
    drive: &RapcoresDrive,
    simulated: bool,
    clock: &ClockBox,
    meter: &BusMeter,
    wire_log: Option<&mut WireLog>,
) -> Result<(DriveBox, Option<Board>), StartError> {
    let board = simulated.then(|| {
        tactus_rapcores::simulate_with_clock_error(
            &drive.config,
            clock.clone(),
            machine.world.clock_error_ppm,
        )
    });
    let (spi, buffer_dtr, move_done) = match &board {
        Some(board) => (board.spi(), board.buffer_dtr(), board.move_done()),
        None => (
            tactus_ports::open_spi(&drive.spi, 0)?,
            tactus_ports::open_level_input(&drive.buffer_dtr)?,
            tactus_ports::open_level_input(&drive.move_done)?,
        ),
    };
    let spi = meter.spi(spi, wire_log.map(|log| log.tap("drive")));
    let rapcores = Rapcores::new(
        drive.config.clone(),
        spi,
        meter.input(buffer_dtr),
        meter.input(move_done),
        clock.clone(),
    );
    Ok((DriveBox::boxed(rapcores), board))
}
