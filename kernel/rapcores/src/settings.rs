//! The `[drive]` table of a machine file, as written.

use serde::Deserialize;

/// The `[drive]` table, without its `type`. [`Config::new`](crate::Config::new) checks it.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The SPI device, such as `/dev/spidev0.0`.
    pub spi: String,
    /// The GPIO line on the BUFFER_DTR pin, such as `gpiochip0:24`.
    pub buffer_dtr: String,
    /// The GPIO line on the MOVE_DONE pin.
    pub move_done: String,
    /// The gateware's core clock.
    pub clock_hz: u32,
    /// The gateware's `MOTOR_COUNT`, used or not.
    pub motors: usize,
    /// The gateware's `BUFFER_SIZE`.
    pub queue_depth: usize,
    /// The longest stall of the host that must lose nothing. Without it: what the queue allows,
    /// up to 50 ms.
    pub lead_ms: Option<f64>,
    /// The fastest SPI clock to use. Without it: the fastest that the gateware can follow.
    pub spi_hz: Option<u32>,
    /// The least time from a change of DIR to the next step.
    #[serde(default = "default_dir_setup_us")]
    pub dir_setup_us: f64,
    /// Whether a low EN pin enables a motor.
    #[serde(default)]
    pub enable_active_low: bool,
    /// The current of the internal bridges, from 0 to 15.
    #[serde(default = "default_current")]
    pub current: u8,
    /// How far one step turns an internal bridge, from 1 to 7 in 1024 of an electrical cycle.
    #[serde(default = "default_stride")]
    pub stride: u8,
    /// The charge pump's pin toggles every `charge_pump + 1` clocks. Without it: left as it is.
    pub charge_pump: Option<u8>,
    /// Whether the gateware has step counters, which come with internal bridges.
    #[serde(default)]
    pub step_counters: bool,
    /// For each motor, what its encoder counts for one step up; 0 for a motor without one.
    #[serde(default)]
    pub encoder_counts_per_step: Vec<f64>,
    /// How far an encoder may be from where its motor was sent.
    #[serde(default = "default_following_error_steps")]
    pub following_error_steps: u32,
}

fn default_dir_setup_us() -> f64 {
    5.0
}

// This and the stride are the gateware's values after reset.
fn default_current() -> u8 {
    6
}

fn default_stride() -> u8 {
    1
}

fn default_following_error_steps() -> u32 {
    32
}

/// A setting that is out of range, or that cannot work together with the others.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct SettingsError {
    /// The key of the `[drive]` table that is most to blame. The file may have left it out.
    pub key: &'static str,
    /// What is wrong, and what would work.
    pub message: String,
}
