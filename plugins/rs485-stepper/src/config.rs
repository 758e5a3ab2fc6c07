//! The device's table of the machine file.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use tactus_abi::sdk::{MS, SECOND, Settings, SettingsError};

use crate::codec::{MIN_DELAY, POWER_ON_DELAY, TICK_NS, step_ns};

/// As many unit loads as RS485 allows beside the host.
const MAX_BOARDS: usize = 31;
/// Keeps every coordinate inside the power-on limits.
const MAX_COUNTS: f64 = 1e9;
const MIN_COUNTS_PER_S: f64 = 0.1;

#[derive(Deserialize)]
struct Table {
    port: String,
    poll_ms: Option<u64>,
    timeout_ms: Option<u64>,
    #[serde(default)]
    positioner: BTreeMap<String, PositionerTable>,
}

#[derive(Deserialize)]
struct PositionerTable {
    address: Option<i64>,
    channel: Channel,
    counts_per_unit: f64,
    travel: Vec<f64>,
    speed: Option<f64>,
    #[serde(default)]
    power_on_position: f64,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Channel {
    X,
    Y,
}

/// Settings that have been checked.
pub struct Config {
    pub port: String,
    pub poll_ns: u64,
    pub timeout_ns: u64,
    pub positioners: Vec<Positioner>,
}

/// One motor. Lengths and speeds are in the user's unit.
#[derive(Clone)]
pub struct Positioner {
    pub name: String,
    pub address: u8,
    /// 0 for X, 1 for Y.
    pub channel: usize,
    counts_per_unit: f64,
    pub travel: [f64; 2],
    pub speed: f64,
    pub power_on_position: f64,
}

impl Config {
    pub fn read(settings: &Settings) -> Result<Self, SettingsError> {
        let table: Table = settings.parse()?;
        let (poll_ms, timeout_ms) = (table.poll_ms.unwrap_or(10), table.timeout_ms.unwrap_or(30));
        if poll_ms > 1000 {
            return Err(settings.error("poll_ms", "must be from 0 to 1000"));
        }
        if !(2..=2000).contains(&timeout_ms) {
            return Err(settings.error("timeout_ms", "must be from 2 to 2000"));
        }
        if table.positioner.is_empty() {
            return Err(settings.error("", "needs at least one table `positioner.NAME`"));
        }
        let mut config = Self {
            port: table.port,
            poll_ns: poll_ms * MS,
            timeout_ns: timeout_ms * MS,
            positioners: Vec::new(),
        };
        for (name, table) in table.positioner {
            let error = |key, why: String| settings.error(&format!("positioner.{name}.{key}"), why);
            let allowed = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
            if name.is_empty() || !name.chars().all(allowed) {
                let why = format!("{name:?} cannot be a name: use letters, digits, `_` and `-`");
                return Err(settings.error("positioner", why));
            }
            let new = Positioner::check(&name, table).map_err(|(key, why)| error(key, why))?;
            let same = |old: &&Positioner| (old.address, old.channel) == (new.address, new.channel);
            if let Some(old) = config.positioners.iter().find(same) {
                let why = format!("`{}` has this channel of board {}", old.name, old.address);
                return Err(error("channel", why));
            }
            config.positioners.push(new);
            if config.addresses().len() > MAX_BOARDS {
                let why = format!("a bus has at most {MAX_BOARDS} boards");
                return Err(error("address", why));
            }
        }
        Ok(config)
    }

    /// The boards, in rising order.
    pub fn addresses(&self) -> Vec<u8> {
        let addresses = self.positioners.iter().map(|positioner| positioner.address);
        addresses.collect::<BTreeSet<_>>().into_iter().collect()
    }
}

impl Positioner {
    /// An error is a key and what is wrong with it.
    fn check(name: &str, table: PositionerTable) -> Result<Self, (&'static str, String)> {
        let refuse = |key, why: &str| Err((key, why.into()));
        let Ok(address @ 2..=254) = u8::try_from(table.address.unwrap_or(2)) else {
            let why = "must be from 2 to 254: replies use 0, and the recovery sequence 1 and 255";
            return refuse("address", why);
        };
        let scale = table.counts_per_unit.abs();
        if !(1e-6..=MAX_COUNTS).contains(&scale) {
            return refuse(
                "counts_per_unit",
                "must be from 1e-6 to 1e9, with either sign",
            );
        }
        let travel = match table.travel[..] {
            [low, high] if low < high => [low, high],
            _ => return refuse("travel", "must be two numbers, the lower one first"),
        };
        if travel.iter().any(|end| end.abs() * scale > MAX_COUNTS) {
            return refuse("travel", "must stay within 1e9 counts of zero");
        }
        if !(travel[0]..=travel[1]).contains(&table.power_on_position) {
            return refuse(
                "power_on_position",
                "must be within `travel`; it is 0 unless given",
            );
        }
        let speed_at = |delay| SECOND as f64 / step_ns(delay) as f64 / scale;
        let positioner = Self {
            name: name.into(),
            address,
            channel: table.channel as usize,
            counts_per_unit: table.counts_per_unit,
            travel,
            speed: table.speed.unwrap_or(speed_at(POWER_ON_DELAY)),
            power_on_position: table.power_on_position,
        };
        let (slowest, fastest) = (positioner.min_speed(), speed_at(MIN_DELAY));
        if !(slowest..=fastest).contains(&positioner.speed) {
            let fastest = fastest as f32;
            let why = format!("must be from {slowest} to {fastest}: 0.1 to 1008 counts a second");
            return refuse("speed", &why);
        }
        Ok(positioner)
    }

    pub fn min_speed(&self) -> f64 {
        MIN_COUNTS_PER_S / self.counts_per_unit.abs()
    }

    /// The nearest count.
    pub fn counts(&self, position: f64) -> i32 {
        (position * self.counts_per_unit).round() as i32
    }

    pub fn units(&self, counts: i32) -> f64 {
        // The sum turns the -0 of a reversed motor into 0.
        f64::from(counts) / self.counts_per_unit + 0.0
    }

    /// The shortest delay that is not faster than `speed`.
    pub fn delay(&self, speed: f64) -> u32 {
        let ticks = (SECOND / TICK_NS) as f64 / (speed * self.counts_per_unit.abs());
        // Rounding error must not cost a whole tick.
        ((ticks - 1e-6).ceil() as u32).max(MIN_DELAY + 1) - 1
    }
}
