//! The board that a machine file describes, as a model.

use tactus_abi::ClockBox;

use crate::Config;
use crate::model::{Board, Build};

/// A model of the board that `config` describes, with its encoders coupled to their motors.
pub fn simulate(config: &Config, clock: ClockBox) -> Board {
    simulate_with_clock_error(config, clock, 0.0)
}

/// The same, with a crystal that runs this many parts per million fast.
pub fn simulate_with_clock_error(config: &Config, clock: ClockBox, ppm: f64) -> Board {
    let settings = &config.settings;
    let build = Build {
        motors: settings.motors,
        encoders: settings.motors,
        depth: settings.queue_depth,
        step_counters: settings.step_counters,
        ..Build::default()
    };
    let clock_hz = f64::from(settings.clock_hz) * (1.0 + ppm / 1e6);
    let board = Board::new(build, clock_hz, clock);
    if settings.enable_active_low {
        board.make_enables_active_low();
    }
    for (motor, &ratio) in settings.encoder_counts_per_step.iter().enumerate() {
        if ratio != 0.0 {
            board.couple_encoder(motor, ratio);
        }
    }
    board
}
