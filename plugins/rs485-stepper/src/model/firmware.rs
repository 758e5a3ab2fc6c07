//! One board: its receive ring, its parser with all its faults, and its transmitter.

use std::collections::VecDeque;

use tactus_abi::sdk::US;

use super::motor::Motor;

/// The board's true rate is 57143 baud.
const BYTE_NS: u64 = 175 * US;
const RELEASE_NS: u64 = 10 * US;
const IDENTITY: [u8; 18] = [
    0xb7, 0x9a, 0x72, 0xe1, 0x03, 0x6a, 0xeb, 0x11, 0x45, 0x80, 0xb4, 0x99, 0xba, 0xdf, 0x00, 0xa1,
    0x01, 0x00,
];

pub struct Firmware {
    pub motors: [Motor; 2],
    /// Until then the board drives the bus, or is about to.
    pub busy_until_ns: u64,
    address: u8,
    ring: [u8; 256],
    read: u8,
    write: u8,
    spinning: bool,
    outgoing: VecDeque<u8>,
    next_byte_ns: u64,
    /// How often each command has run.
    pub executed: [i64; 9],
}

impl Firmware {
    pub fn new(address: u8, now_ns: u64, steps: [i64; 2]) -> Self {
        Self {
            motors: steps.map(|steps| Motor::new(now_ns, steps)),
            busy_until_ns: 0,
            address,
            ring: [0; 256],
            read: 0,
            write: 0,
            spinning: false,
            outgoing: VecDeque::new(),
            next_byte_ns: 0,
            executed: [0; 9],
        }
    }

    pub fn next_byte_ns(&self) -> Option<u64> {
        (!self.outgoing.is_empty()).then_some(self.next_byte_ns)
    }

    /// The byte that starts now, if one does.
    pub fn transmit(&mut self, now_ns: u64) -> Option<u8> {
        let byte = self
            .outgoing
            .pop_front_if(|_| self.next_byte_ns <= now_ns)?;
        self.next_byte_ns += BYTE_NS;
        self.parse(now_ns);
        Some(byte)
    }

    pub fn receive(&mut self, now_ns: u64, byte: u8) {
        if now_ns < self.busy_until_ns {
            return;
        }
        if self.unread() < u8::MAX {
            self.ring[usize::from(self.write)] = byte;
            self.write = self.write.wrapping_add(1);
        } else if self.spinning {
            // Stands for the race by which a flood frees the real parser.
            self.read = self.write;
        }
        self.parse(now_ns);
    }

    fn unread(&self) -> u8 {
        self.write.wrapping_sub(self.read)
    }

    /// Gives zeros, and stays where it is, if there are too few.
    fn take<const N: usize>(&mut self) -> [u8; N] {
        if usize::from(self.unread()) < N {
            return [0; N];
        }
        std::array::from_fn(|_| {
            let byte = self.ring[usize::from(self.read)];
            self.read = self.read.wrapping_add(1);
            byte
        })
    }

    fn take_coordinate(&mut self) -> i64 {
        let word = u32::from_le_bytes(self.take());
        i64::from(word & 0x7fff_ffff) * if word >> 31 == 0 { 1 } else { -1 }
    }

    fn parse(&mut self, now_ns: u64) {
        let mut visited = [false; 256];
        self.spinning = false;
        while self.outgoing.is_empty() {
            let length = self.ring[usize::from(self.read.wrapping_add(1))];
            if self.unread() < length.max(2) {
                return;
            }
            self.spinning = std::mem::replace(&mut visited[usize::from(self.read)], true);
            if self.spinning {
                return;
            }
            let own_length = if self.take() == [self.address] {
                let (_length, [command]) = (self.take::<1>(), self.take());
                self.execute(now_ns, command)
            } else {
                1
            };
            self.read = self.read.wrapping_add(length.wrapping_sub(own_length));
        }
    }

    /// Gives the length that the command should have had.
    fn execute(&mut self, now_ns: u64, command: u8) -> u8 {
        if let Some(count) = self.executed.get_mut(usize::from(command)) {
            *count += 1;
        }
        let [x, y] = &self.motors;
        let (turnaround_us, payload) = match command {
            0 => (180, IDENTITY.to_vec()),
            1 => (176, coordinates(&[x.max, x.min, y.max, y.min])),
            3 => (123, coordinates(&[x.position, y.position])),
            5 => (123, [x.delay, y.delay].map(u32::to_le_bytes).concat()),
            7 => {
                let [x, y] = [x, y].map(|motor| u8::from(motor.position != motor.target));
                (78, vec![x | y << 1])
            }
            2 | 4 | 6 | 8 => {
                (0..2).for_each(|channel| self.set(now_ns, command, channel));
                return if command == 2 { 19 } else { 11 };
            }
            _ => return 3,
        };
        // A reply that follows another starts when that one ends.
        if self.next_byte_ns <= now_ns {
            self.next_byte_ns = now_ns + turnaround_us * US;
        }
        self.outgoing.extend([0, 2 + payload.len() as u8]);
        self.outgoing.extend(payload);
        self.busy_until_ns = self.next_byte_ns + self.outgoing.len() as u64 * BYTE_NS + RELEASE_NS;
        3
    }

    fn set(&mut self, now_ns: u64, command: u8, channel: usize) {
        if command == 6 {
            let delay = u32::from_le_bytes(self.take());
            return self.motors[channel].set_delay(now_ns, delay);
        }
        let coordinate = self.take_coordinate();
        let taken = self.motors[channel].takes(coordinate);
        match command {
            2 => {
                self.motors[channel].max = coordinate;
                self.motors[channel].min = self.take_coordinate();
            }
            4 if taken => self.motors[channel].target = coordinate,
            8 if taken => self.motors[channel].position = coordinate,
            _ => {}
        }
    }
}

fn coordinates(values: &[i64]) -> Vec<u8> {
    let word = |value: &i64| value.unsigned_abs() as u32 | u32::from(*value < 0) << 31;
    values.iter().map(word).flat_map(u32::to_le_bytes).collect()
}
