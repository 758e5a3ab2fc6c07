//! Feeds the manual lane: jogs, homing, and the way back to a held job.

use tactus_motion::{Command, CommandKind, Mechanics, Move, Point};

use super::Context;
use super::homing::Sequence;
use crate::cycle::{Control, Ending, Lane, Watch};
use crate::path;

/// The most jogs that wait for the one in progress. They fit in the shortest ring.
const MAX_JOGS: usize = 64;

pub(super) enum Manual {
    Jog {
        /// The jogs that run when the present ones are over; none once there are no more.
        waiting: Option<Vec<Move>>,
        /// Where the last of all ends.
        target: Point,
    },
    Home(Sequence),
    Return,
}

/// Sends a short path whole.
pub(super) fn follow(
    context: &Context,
    mechanics: &Mechanics,
    moves: &[Move],
    watch: Option<Watch>,
) {
    let (mut feeder, track) = path::open(mechanics, context.position, 0);
    for &motion in moves {
        feeder.push(Command {
            line: 0,
            kind: CommandKind::Move(motion),
        });
    }
    feeder.end();
    feeder.deliver();
    context
        .remote
        .send(Control::Follow(Lane::Manual, Box::new(track), watch));
}

pub(super) fn finish(context: &Context) {
    context.remote.send(Control::Finish {
        lane: Lane::Manual,
        verify: false,
    });
}

impl Manual {
    /// Queues a jog behind those in progress. False if that is not possible just now.
    pub fn add_jog(&mut self, motion: Move) -> bool {
        match self {
            Self::Jog {
                waiting: Some(waiting),
                target,
            } if waiting.len() < MAX_JOGS => {
                waiting.push(motion);
                *target = motion.to;
                true
            }
            _ => false,
        }
    }

    pub fn path_ended(&mut self, context: &mut Context, ending: Ending) {
        match self {
            Self::Jog { waiting, .. } => match waiting.take().filter(|jogs| !jogs.is_empty()) {
                Some(jogs) => {
                    follow(context, &context.machine.mechanics, &jogs, None);
                    *waiting = Some(Vec::new());
                }
                None => finish(context),
            },
            Self::Home(sequence) => sequence.path_ended(context, ending),
            Self::Return => finish(context),
        }
    }
}
