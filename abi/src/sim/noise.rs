//! Seeded damage to the bytes on a wire.

use fastrand::Rng;

/// The chance of each kind of damage, from 0 to 1 for each byte.
///
/// An SPI or I2C transfer keeps its length: later bytes shift, and `0xFF` fills the end.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Noise {
    /// The same seed and traffic give the same damage.
    pub seed: u64,
    /// The byte is lost.
    pub drop: f64,
    /// One of its bits is inverted.
    pub flip: f64,
    /// It arrives twice.
    pub repeat: f64,
    /// It is held up, with all that follows it.
    pub delay: f64,
    /// The longest of those delays.
    pub max_delay_ns: u64,
}

impl Noise {
    /// All four kinds, each with the same chance.
    pub fn uniform(seed: u64, chance: f64, max_delay_ns: u64) -> Self {
        Self {
            seed,
            drop: chance,
            flip: chance,
            repeat: chance,
            delay: chance,
            max_delay_ns,
        }
    }
}

/// What becomes of one byte.
pub(super) struct Fate {
    pub(super) byte: u8,
    pub(super) copies: usize,
    pub(super) delay_ns: u64,
}

pub(super) struct NoiseSource {
    noise: Noise,
    random: Rng,
    pub(super) hits: u64,
}

impl NoiseSource {
    pub(super) fn quiet() -> Self {
        Self {
            noise: Noise::default(),
            random: Rng::with_seed(0),
            hits: 0,
        }
    }

    pub(super) fn restart(&mut self, noise: Noise) {
        self.noise = noise;
        self.random.seed(noise.seed);
    }

    fn happens(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.random.f64() < chance
    }

    pub(super) fn fate(&mut self, byte: u8) -> Fate {
        let mut fate = Fate {
            byte,
            copies: 1,
            delay_ns: 0,
        };
        if self.happens(self.noise.drop) {
            fate.copies = 0;
        } else if self.happens(self.noise.flip) {
            fate.byte ^= 1 << self.random.u8(..8);
        } else if self.happens(self.noise.repeat) {
            fate.copies = 2;
        } else if self.happens(self.noise.delay) {
            fate.delay_ns = self.random.u64(..=self.noise.max_delay_ns);
        } else {
            return fate;
        }
        self.hits += 1;
        fate
    }

    /// Damages a clocked transfer in place, and gives its delay.
    pub(super) fn damage(&mut self, bytes: &mut [u8]) -> u64 {
        let mut damaged = Vec::with_capacity(bytes.len());
        let mut delay_ns = 0;
        for &byte in &*bytes {
            let fate = self.fate(byte);
            damaged.extend(std::iter::repeat_n(fate.byte, fate.copies));
            delay_ns += fate.delay_ns;
        }
        damaged.resize(bytes.len(), 0xFF);
        bytes.copy_from_slice(&damaged);
        delay_ns
    }
}
