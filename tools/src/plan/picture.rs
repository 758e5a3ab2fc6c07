//! The toolpath as a picture of fixed size, however long the job is.

use plotters::style::RGBColor;
use tactus_motion::Point;

/// Viridis at five stops: even in lightness, and readable without colour vision.
const SCALE: [[f64; 3]; 5] = [
    [68., 1., 84.],
    [59., 82., 139.],
    [33., 145., 140.],
    [94., 201., 98.],
    [233., 211., 30.],
];
const LEVELS: u8 = 32;
/// The palette's entries after the levels.
const DARK: u8 = LEVELS;
const EMPTY: u8 = LEVELS + 1;
pub const DARK_COLOUR: RGBColor = RGBColor(205, 205, 205);

/// The colour of a value from 0 to 1.
pub fn colour(value: f64) -> RGBColor {
    let at = value.clamp(0.0, 1.0) * (SCALE.len() - 1) as f64;
    let (from, to) = (SCALE[at.floor() as usize], SCALE[at.ceil() as usize]);
    let [r, g, b] = [0, 1, 2].map(|i| (from[i] + (to[i] - from[i]) * at.fract()) as u8);
    RGBColor(r, g, b)
}

#[derive(Clone, Copy, Default)]
struct Pixel {
    sum: f32,
    count: u16,
    crossed: bool,
}

pub struct Picture {
    /// The axes across and up.
    pub axes: [usize; 2],
    /// What its edges stand for on each of them.
    pub ranges: [[f64; 2]; 2],
    size: [usize; 2],
    pixels: Vec<Pixel>,
}

impl Picture {
    /// A view of the box from `low` to `high` at one scale: from above, unless it is flat so.
    pub fn new(low: &Point, high: &Point, size: [usize; 2]) -> Self {
        let extent = |axis: usize| high[axis] - low[axis];
        let views = [[0, 1], [0, 2], [1, 2]];
        let axes = views
            .into_iter()
            .find(|view| view.iter().all(|&axis| extent(axis) > 0.0))
            .unwrap_or([0, 1]);
        let per_pixel = [0, 1].map(|i| 1.06 * extent(axes[i]).max(0.1) / size[i] as f64);
        let ranges = [0, 1].map(|i| {
            let (middle, half) = (
                (low[axes[i]] + high[axes[i]]) / 2.0,
                per_pixel[0].max(per_pixel[1]) * size[i] as f64 / 2.0,
            );
            [middle - half, middle + half]
        });
        Self {
            axes,
            ranges,
            size,
            pixels: vec![Pixel::default(); size[0] * size[1]],
        }
    }

    /// Draws a line two pixels wide. One without a value is grey, and lies under the rest.
    pub fn line(&mut self, from: &Point, to: &Point, value: Option<f64>) {
        let place = |point: &Point| {
            [0, 1].map(|i| {
                (point[self.axes[i]] - self.ranges[i][0]) / (self.ranges[i][1] - self.ranges[i][0])
                    * self.size[i] as f64
            })
        };
        let (from, to) = (place(from), place(to));
        let steps = (to[0] - from[0])
            .abs()
            .max((to[1] - from[1]).abs())
            .ceil()
            .max(1.0);
        for step in 1..=steps as usize {
            let [x, y] = [0, 1].map(|i| {
                ((from[i] + (to[i] - from[i]) * step as f64 / steps - 0.5) as usize)
                    .min(self.size[i] - 2)
            });
            for (x, y) in [(x, y), (x + 1, y), (x, y + 1), (x + 1, y + 1)] {
                let pixel = &mut self.pixels[(self.size[1] - 1 - y) * self.size[0] + x];
                match value {
                    Some(value) if pixel.count < u16::MAX => {
                        (pixel.sum, pixel.count) = (pixel.sum + value as f32, pixel.count + 1)
                    }
                    _ => pixel.crossed = true,
                }
            }
        }
    }

    /// Each pixel in the colour of its mean value over `full`, as a PNG file.
    pub fn png(&self, full: f64) -> Result<Vec<u8>, png::EncodingError> {
        let top = f64::from(LEVELS - 1);
        let entry = |pixel: &Pixel| match (pixel.count, pixel.crossed) {
            (0, false) => EMPTY,
            (0, true) => DARK,
            (count, _) => (f64::from(pixel.sum) / f64::from(count) / full * top)
                .round()
                .min(top) as u8,
        };
        let colours = (0..LEVELS)
            .map(|level| colour(f64::from(level) / top))
            .chain([DARK_COLOUR; 2]);
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.size[0] as u32, self.size[1] as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_filter(png::Filter::NoFilter);
        encoder.set_palette(
            colours
                .flat_map(|RGBColor(r, g, b)| [r, g, b])
                .collect::<Vec<u8>>(),
        );
        encoder.set_trns(
            (0..=EMPTY)
                .map(|entry| if entry == EMPTY { 0 } else { 255 })
                .collect::<Vec<u8>>(),
        );
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&self.pixels.iter().map(entry).collect::<Vec<u8>>())?;
        writer.finish()?;
        Ok(file)
    }
}
