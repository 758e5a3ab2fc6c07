//! Arithmetic on points. A degree counts as a millimetre.

use std::array::from_fn;

use crate::{MAX_AXES, Point};

pub const ZERO: Point = [0.0; MAX_AXES];

pub fn sub(a: &Point, b: &Point) -> Point {
    from_fn(|i| a[i] - b[i])
}

pub fn scale(a: &Point, factor: f64) -> Point {
    from_fn(|i| a[i] * factor)
}

/// `a + b * factor`.
pub fn along(a: &Point, b: &Point, factor: f64) -> Point {
    from_fn(|i| a[i] + b[i] * factor)
}

pub fn dot(a: &Point, b: &Point) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn norm(a: &Point) -> f64 {
    dot(a, a).sqrt()
}

/// The distance from `point` to the line from the origin to `end`.
pub fn distance_to_line(point: &Point, end: &Point) -> f64 {
    let share = dot(point, end) / dot(end, end).max(f64::MIN_POSITIVE);
    norm(&along(point, end, -share.clamp(0.0, 1.0)))
}
