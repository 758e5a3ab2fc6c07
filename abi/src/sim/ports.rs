//! The driver's end of a simulated port.

use abi_stable::std_types::{ROption, RSlice, RSliceMut, RString};

use super::Simulator;
use super::world::{Wire, World};
use crate::sdk::{SECOND, US};
use crate::{
    Edge, Fault, FaultKind, I2c, I2cBox, InputPin, InputPinBox, OutputPin, OutputPinBox, Port,
    PortError, PortKind, PortOption, PortResult, Serial, SerialBox, Spi, SpiBox,
};

/// Eight bits and an acknowledgement at 100 kHz.
const I2C_BYTE_NS: u64 = 90 * US;

struct SimPort {
    simulator: Simulator,
    index: usize,
    name: RString,
}

pub(super) fn open(simulator: &Simulator, name: &str) -> Result<Port, Fault> {
    let mut world = simulator.world();
    let index = world.find(name)?;
    let spec = world.wires[index].spec.clone();
    world.wires[index].edges.clear();
    if world.check_link().is_ok() {
        if spec.option(PortOption::RESET_ON_OPEN) != 0 {
            world.wires[index].reset_lines();
        }
        world.call(|model, wires| model.opened(wires, name.into()));
        if spec.kind == PortKind::OUTPUT_PIN {
            let level = spec.option(PortOption::START_HIGH) != 0;
            world.call(|model, wires| model.pin(wires, name.into(), level));
        }
    }
    if let Err(error) = world.check_link() {
        let unplugged = Fault::port(format!("cannot open port `{name}`"), error);
        return Err(world.fault.clone().unwrap_or(unplugged));
    }
    let port = SimPort {
        simulator: simulator.clone(),
        index,
        name: spec.name,
    };
    Ok(match spec.kind {
        PortKind::SPI => Port::Spi(SpiBox::boxed(port)),
        PortKind::I2C => Port::I2c(I2cBox::boxed(port)),
        PortKind::SERIAL | PortKind::OUTPUT_FILE => Port::Serial(SerialBox::boxed(port)),
        PortKind::INPUT_PIN => Port::InputPin(InputPinBox::boxed(port)),
        PortKind::OUTPUT_PIN => Port::OutputPin(OutputPinBox::boxed(port)),
        _ => {
            return Err(Fault::new(
                FaultKind::MISMATCH,
                format!("port `{name}` is of a kind that this version lacks"),
            ));
        }
    })
}

impl SimPort {
    fn with_world<R>(&self, action: impl FnOnce(&mut World) -> Option<R>) -> Result<R, PortError> {
        let mut world = self.simulator.world();
        world.check_link()?;
        action(&mut world).ok_or(PortError::IO)
    }

    /// Waits until `take` gives something, or for `timeout_ns`.
    fn wait<R>(
        &self,
        timeout_ns: u64,
        mut take: impl FnMut(&mut Wire, u64) -> Option<R>,
    ) -> Result<Option<R>, PortError> {
        let clock = &self.simulator.clock;
        let deadline_ns = clock.now_ns().saturating_add(timeout_ns);
        loop {
            let mut world = self.simulator.world();
            world.check_link()?;
            let now_ns = world.now_ns;
            let taken = take(&mut world.wires[self.index], now_ns);
            if taken.is_some() || now_ns >= deadline_ns {
                return Ok(taken);
            }
            let arrival_ns = world.wires[self.index].to_driver.next_arrival_ns();
            let events = [arrival_ns, world.next_event_ns()].into_iter().flatten();
            drop(world);
            clock.sleep_until(events.fold(deadline_ns, u64::min));
        }
    }

    /// Spends the time of a clocked transfer, then lets `answer` fill in the reply.
    fn clocked<R>(
        &self,
        duration_ns: u64,
        sent: &[u8],
        reply: &mut [u8],
        answer: impl FnOnce(&mut World, &[u8], &mut [u8]) -> Option<R>,
    ) -> Result<R, PortError> {
        let clock = &self.simulator.clock;
        let mut sent = sent.to_vec();
        let delay_ns = self.with_world(|world| Some(world.noise.damage(&mut sent)))?;
        clock.sleep_until(clock.now_ns() + duration_ns + delay_ns);
        reply.fill(0xFF);
        let (result, delay_ns) = self
            .with_world(|world| Some((answer(world, &sent, reply)?, world.noise.damage(reply))))?;
        clock.sleep_until(clock.now_ns() + delay_ns);
        Ok(result)
    }
}

impl Spi for SimPort {
    fn transfer(
        &mut self,
        hz: u32,
        sent: RSlice<'_, u8>,
        mut received: RSliceMut<'_, u8>,
    ) -> PortResult<()> {
        if hz == 0 || ![0, sent.len()].contains(&received.len()) {
            return Err(PortError::INVALID).into();
        }
        let duration_ns = (sent.len() as u64 * 8 * SECOND).div_ceil(hz.into());
        let mut reply = vec![0; sent.len()];
        let outcome = self.clocked(duration_ns, &sent, &mut reply, |world, sent, reply| {
            world.call(|model, wires| {
                model.spi(wires, self.name.as_rstr(), sent.into(), reply.into())
            })
        });
        let wanted = received.len();
        outcome
            .map(|()| received.copy_from_slice(&reply[..wanted]))
            .into()
    }
}

impl I2c for SimPort {
    fn transfer(
        &mut self,
        address: u8,
        sent: RSlice<'_, u8>,
        mut received: RSliceMut<'_, u8>,
    ) -> PortResult<()> {
        // Each part that is not left out begins with the address.
        let parts = [sent.len(), received.len()]
            .into_iter()
            .filter(|&length| length > 0);
        let duration_ns = parts.map(|length| (1 + length as u64) * I2C_BYTE_NS).sum();
        let acknowledged = self.clocked(duration_ns, &sent, &mut received, |world, sent, reply| {
            world.call(|model, wires| {
                model.i2c(
                    wires,
                    self.name.as_rstr(),
                    address,
                    sent.into(),
                    reply.into(),
                )
            })
        });
        acknowledged
            .and_then(|yes| yes.then_some(()).ok_or(PortError::NO_DEVICE))
            .into()
    }
}

impl Serial for SimPort {
    fn write(&mut self, bytes: RSlice<'_, u8>) -> PortResult<()> {
        self.with_world(|world| {
            for &byte in bytes {
                world.wires[self.index]
                    .to_model
                    .send(world.now_ns, world.noise.fate(byte));
            }
            Some(())
        })
        .into()
    }

    fn read(&mut self, mut buffer: RSliceMut<'_, u8>, timeout_ns: u64) -> PortResult<usize> {
        if buffer.is_empty() {
            return Ok(0).into();
        }
        let count = self.wait(timeout_ns, |wire, now_ns| {
            let arrived = std::iter::from_fn(|| wire.to_driver.take_arrived(now_ns));
            let mut count = 0;
            for (slot, byte) in buffer.iter_mut().zip(arrived) {
                *slot = byte;
                count += 1;
            }
            (count > 0).then_some(count)
        });
        count.map(Option::unwrap_or_default).into()
    }

    fn discard_unsent(&mut self) -> PortResult<()> {
        self.with_world(|world| {
            world.wires[self.index]
                .to_model
                .discard_unsent(world.now_ns);
            Some(())
        })
        .into()
    }
}

impl InputPin for SimPort {
    fn level(&mut self) -> PortResult<bool> {
        self.with_world(|world| Some(world.wires[self.index].level))
            .into()
    }

    fn next_edge(&mut self, timeout_ns: u64) -> PortResult<ROption<Edge>> {
        self.wait(timeout_ns, |wire, _| wire.edges.pop_front())
            .map(ROption::from)
            .into()
    }
}

impl OutputPin for SimPort {
    fn set(&mut self, level: bool) -> PortResult<()> {
        self.with_world(|world| {
            world.call(|model, wires| model.pin(wires, self.name.as_rstr(), level))
        })
        .into()
    }
}
