//! The gateware's queue and DDA in the plainest form: every clock, one after the other.

use tactus_rapcores::model::{Build, Pin, Probe};

use crate::support::Recording;

#[derive(Clone, Default)]
struct Slot {
    dir: u8,
    ticks: u32,
    inc: [i64; 8],
    incinc: [i64; 8],
    pending: bool,
}

#[derive(Clone, Copy, Default)]
struct Motor {
    acc: i64,
    rate: i64,
    step: bool,
    rose: bool,
    counter: i64,
    stride: i64,
}

#[derive(Default)]
pub struct Reference {
    build: Build,
    pub now: u64,
    counter: u8,
    divider: u8,
    matched: bool,
    ticked: bool,
    slots: Vec<Slot>,
    head: usize,
    write: usize,
    left: u32,
    loaded: bool,
    done: bool,
    enable: u8,
    motors: [Motor; 8],
    /// Which word of a move comes next; 0 between messages.
    word_index: usize,
    sampled: [i64; 8],
    /// What is shifted out during the next word.
    pub reply: u64,
    pub steps: [i64; 8],
    pub disabled_steps: u64,
    pub pins: Recording,
}

impl Reference {
    pub fn new(build: Build) -> Self {
        Self {
            build,
            divider: 40,
            slots: vec![Slot::default(); build.depth],
            motors: [Motor {
                stride: 1,
                ..Motor::default()
            }; 8],
            ..Self::default()
        }
    }

    /// Runs one clock, on which `word` takes effect.
    pub fn clock(&mut self, word: Option<u64>) {
        let before = self.levels();
        let counters = self.motors.map(|motor| motor.counter);
        let head = self.slots[self.head].clone();
        let matched = self.counter == self.divider;
        let tick = matched && !self.matched;
        let running = head.pending && self.loaded;

        for (m, motor) in self.motors.iter_mut().enumerate() {
            if std::mem::take(&mut motor.rose) {
                motor.counter += motor.stride * sign(head.dir, m);
            }
            if tick {
                motor.rose = motor.acc > 0 && !motor.step;
                motor.step = motor.acc > 0;
                if running {
                    motor.acc = motor.acc.wrapping_add(motor.rate);
                    motor.rate = motor.rate.wrapping_add(head.incinc[m]);
                } else if motor.acc > 0 {
                    motor.acc -= 0x7fff_ffff_ffff_ff9b;
                }
            }
            if head.pending && !self.loaded {
                motor.rate = head.inc[m];
            }
        }

        if head.pending && !self.loaded {
            (self.left, self.loaded) = (head.ticks, true);
        } else if running && self.left == 0 {
            self.slots[self.head].pending = false;
            self.head = (self.head + 1) % self.build.depth;
            self.loaded = false;
            self.done = !self.done;
        } else if running && self.ticked {
            self.left -= 1;
        }
        self.counter = if matched {
            0
        } else {
            self.counter.wrapping_add(1)
        };
        (self.matched, self.ticked) = (matched, tick);

        if let Some(word) = word {
            self.take(word, counters);
        }
        self.record(before);
        self.now += 1;
    }

    fn take(&mut self, word: u64, counters: [i64; 8]) {
        let (index, motors) = (self.word_index, self.build.motors);
        let slot = &mut self.slots[self.write];
        self.reply = 0;
        match (index, word >> 56) {
            (0, 0x01) => (slot.dir, self.sampled) = (word as u8, counters),
            (0, 0x0a) => return self.enable = word as u8,
            (0, 0x10) => return self.motors[(word >> 48) as usize & 7].stride = word as i64 & 7,
            (0, 0x20) => return self.divider = word as u8,
            (0, _) => return,
            (1, _) => slot.ticks = word as u32,
            _ if index % 2 == 0 => slot.inc[(index - 2) / 2] = word as i64,
            _ => slot.incinc[(index - 3) / 2] = word as i64,
        }
        self.word_index = (index + 1) % (2 + 2 * motors);
        if self.word_index == 0 {
            slot.pending = !slot.pending;
            self.write = (self.write + 1) % self.build.depth;
        } else if index % 2 == 1 {
            self.reply = self.sampled[index / 2].rem_euclid(1 << self.build.count_bits) as u64;
        }
    }

    /// STEP, DIR and EN with a bit for each motor, then MOVE_DONE and BUFFER_DTR.
    fn levels(&self) -> [u8; 5] {
        let step = self
            .motors
            .iter()
            .rfold(0, |bits, motor| bits << 1 | u8::from(motor.step));
        let room = self.slots.iter().any(|slot| !slot.pending);
        [
            step,
            self.slots[self.head].dir,
            self.enable,
            self.done.into(),
            room.into(),
        ]
    }

    fn record(&mut self, before: [u8; 5]) {
        let after = self.levels();
        for m in 0..self.build.motors {
            let pins = [
                Pin::Step(m),
                Pin::Dir(m),
                Pin::Enable(m),
                Pin::MoveDone,
                Pin::BufferDtr,
            ];
            for (i, pin) in pins.into_iter().enumerate() {
                if (before[i] ^ after[i]) >> m & 1 == 1 {
                    self.pins.edge(pin, self.now, after[i] >> m & 1 == 1);
                }
            }
            if self.motors[m].rose {
                self.steps[m] += sign(after[1], m);
                self.disabled_steps += u64::from(!self.enable >> m & 1);
            }
        }
    }
}

fn sign(dir: u8, motor: usize) -> i64 {
    2 * i64::from(dir >> motor & 1) - 1
}
