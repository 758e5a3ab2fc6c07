//! Boards on a half-duplex bus, where each hears the host and the replies of the others.

mod firmware;
mod motor;

use serde::Deserialize;
use tactus_abi::sdk::*;

use crate::PORT;
use firmware::Firmware;

/// A byte of the host's, at 57600 baud.
const HOST_BYTE_NS: u64 = 173_611;

/// The `sim` table.
#[derive(Deserialize)]
pub struct Options {
    /// The adapter hears what it sends.
    #[serde(default)]
    echo: bool,
}

struct Board {
    address: u8,
    powered: bool,
    /// Its cable is in. Without it the board runs on.
    connected: bool,
    firmware: Firmware,
}

impl Board {
    fn on_bus(&self) -> bool {
        self.powered && self.connected
    }

    fn reset(&mut self, now_ns: u64) {
        let steps = self.firmware.motors.each_ref().map(|motor| motor.steps);
        self.firmware = Firmware::new(self.address, now_ns, steps);
    }
}

pub struct Bus {
    boards: Vec<Board>,
    echo: bool,
    collisions: i64,
}

impl Bus {
    pub fn new(addresses: &[u8], options: Options) -> Self {
        let board = |&address| Board {
            address,
            powered: true,
            connected: true,
            firmware: Firmware::new(address, 0, [0; 2]),
        };
        Self {
            boards: addresses.iter().map(board).collect(),
            echo: options.echo,
            collisions: 0,
        }
    }

    fn broadcast(&mut self, now_ns: u64, byte: u8) {
        for board in self.boards.iter_mut().filter(|board| board.on_bus()) {
            board.firmware.receive(now_ns, byte);
        }
    }

    /// Splits a name such as `board2.x.position` into the board's index and the rest.
    fn find<'a>(&self, name: &'a str) -> Option<(usize, &'a str)> {
        let (address, rest) = name.strip_prefix("board")?.split_once('.')?;
        let address: u8 = address.parse().ok()?;
        let index = self.boards.iter().position(|it| it.address == address)?;
        Some((index, rest))
    }
}

impl Model for Bus {
    fn next_event_ns(&self) -> Option<u64> {
        let boards = self.boards.iter();
        boards
            .filter_map(|board| board.firmware.next_byte_ns())
            .min()
    }

    fn advance(&mut self, wires: &mut Wires) {
        let now_ns = wires.now_ns;
        for motor in self
            .boards
            .iter_mut()
            .flat_map(|it| &mut it.firmware.motors)
        {
            motor.advance(now_ns);
        }
        for index in 0..self.boards.len() {
            if let Some(byte) = self.boards[index].firmware.transmit(now_ns)
                && self.boards[index].on_bus()
            {
                wires.send(PORT, &[byte]);
                self.broadcast(now_ns, byte);
            }
        }
    }

    fn serial(&mut self, wires: &mut Wires, _port: &str, byte: u8) {
        let start_ns = wires.now_ns.saturating_sub(HOST_BYTE_NS);
        let drives = |board: &Board| board.on_bus() && start_ns < board.firmware.busy_until_ns;
        if self.boards.iter().any(drives) {
            self.collisions += 1;
            return;
        }
        if self.echo {
            wires.echo(PORT, byte);
        }
        self.broadcast(wires.now_ns, byte);
    }

    fn get(&self, name: &str) -> Option<Value> {
        if name == "collisions" {
            return Some(self.collisions.into());
        }
        let (index, name) = self.find(name)?;
        let Board { firmware, .. } = &self.boards[index];
        let (motor, name) = match name.split_once('.') {
            Some(("x", name)) => (&firmware.motors[0], name),
            Some(("y", name)) => (&firmware.motors[1], name),
            _ => {
                return Some(match name {
                    "powered" => self.boards[index].powered.into(),
                    "connected" => self.boards[index].connected.into(),
                    "reset" => false.into(),
                    "polls" => firmware.executed[3].into(),
                    "commands" => firmware.executed.iter().sum::<i64>().into(),
                    _ => return None,
                });
            }
        };
        Some(match name {
            "position" => motor.position.into(),
            "target" => motor.target.into(),
            "steps" => motor.steps.into(),
            "delay" => i64::from(motor.delay).into(),
            "coils" => motor.coils.into(),
            _ => return None,
        })
    }

    fn set(&mut self, wires: &mut Wires, name: &str, value: Value) -> bool {
        let Some((index, name)) = self.find(name) else {
            return false;
        };
        let (board, on) = (&mut self.boards[index], value.as_bool());
        match name {
            "connected" => board.connected = on,
            "powered" if on != board.powered => {
                board.powered = on;
                board.reset(wires.now_ns);
            }
            "reset" if on => board.reset(wires.now_ns),
            "powered" | "reset" => {}
            _ => return false,
        }
        true
    }
}
