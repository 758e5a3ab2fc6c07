//! `plan --plot`: the toolpath, and each axis's speed and acceleration against its limits.

use std::array::from_fn;
use std::error::Error;

use base64::prelude::{BASE64_STANDARD, Engine};
use plotters::coord::Shift;
use plotters::prelude::*;
use tactus_abi::Segment;
use tactus_motion::{Axis, Mechanics, Point};
use tactus_runtime::Survey;

use super::picture::{DARK_COLOUR, Picture, colour};
use super::series::Series;

const WIDTH: u32 = 1000;
/// The toolpath's frame, in points, and how many pixels it has to a point.
const FRAME: [u32; 2] = [800, 520];
const PIXELS_PER_POINT: f64 = 1.5;
const LEFT: u32 = 76;
const EDGE: u32 = 14;
const TOP: u32 = 70;
const BOTTOM: u32 = 45;
const CHART_HEIGHT: u32 = 220;
const FONT: &str = "sans-serif";
const AXIS_COLOURS: [RGBColor; 6] = [
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(0, 114, 178),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn<T = ()> = Result<T, Box<dyn Error>>;

/// What the toolpath's colour shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Colour {
    Speed,
    Power,
}

/// Takes a job's segments, in constant memory.
pub struct Plot {
    mechanics: Mechanics,
    colour: Colour,
    picture: Picture,
    /// The greatest value in the picture.
    highest: f64,
    position: Point,
    velocity: Point,
    speeds: Series,
    accelerations: Series,
}

impl Plot {
    pub fn new(mechanics: &Mechanics, survey: &Survey, start: Point, colour: Colour) -> Self {
        let pixels = FRAME.map(|points| (f64::from(points) * PIXELS_PER_POINT) as usize);
        Self {
            mechanics: mechanics.clone(),
            colour,
            picture: Picture::new(&survey.low, &survey.high, pixels),
            highest: 0.0,
            position: start,
            velocity: Point::default(),
            speeds: Series::new(),
            accelerations: Series::new(),
        }
    }

    pub fn add(&mut self, position: &Point, segment: &Segment) {
        let cycle = self.mechanics.cycle_s();
        let velocity: Point = from_fn(|i| (position[i] - self.position[i]) / cycle);
        let axes = &self.mechanics.axes;
        self.speeds.add(from_fn(|i| {
            axes[i].map_or(0.0, |axis| velocity[i].abs() / axis.max_velocity)
        }));
        let change = |i: usize| (velocity[i] - self.velocity[i]).abs() / cycle;
        self.accelerations.add(from_fn(|i| {
            axes[i].map_or(0.0, |axis| change(i) / axis.max_acceleration)
        }));
        let value = match self.colour {
            Colour::Speed => {
                (!segment.rapid).then(|| velocity[..3].iter().map(|v| v * v).sum::<f64>().sqrt())
            }
            Colour::Power => (segment.power > 0.0).then(|| 100.0 * f64::from(segment.power)),
        };
        if *position != self.position {
            self.highest = self.highest.max(value.unwrap_or(0.0));
            self.picture.line(&self.position, position, value);
        }
        (self.position, self.velocity) = (*position, velocity);
    }

    /// The SVG file. `title` and `subtitle` may be any text.
    pub fn svg(&self, title: &str, subtitle: &str) -> Drawn<String> {
        let full = if self.highest > 0.0 {
            self.highest
        } else {
            1.0
        };
        let upper = TOP + FRAME[1] + BOTTOM;
        let mut svg = String::new();
        {
            let root = SVGBackend::with_string(&mut svg, (WIDTH, upper + 2 * CHART_HEIGHT))
                .into_drawing_area();
            root.fill(&WHITE)?;
            root.draw(&Text::new(title, (LEFT as i32, 14), (FONT, 24)))?;
            root.draw(&Text::new(subtitle, (LEFT as i32, 44), (FONT, 16)))?;
            let (path_area, rest) = root.split_vertically(upper);
            let (frame, key) = path_area.split_horizontally(LEFT + FRAME[0]);
            self.draw_frame(&frame)?;
            self.draw_key(&key, full)?;
            let (speed, acceleration) = rest.split_vertically(CHART_HEIGHT);
            self.draw_series(&speed, &self.speeds, "Speed", |axis| {
                (axis.max_velocity, "/s")
            })?;
            self.draw_series(&acceleration, &self.accelerations, "Acceleration", |axis| {
                (axis.max_acceleration, "/s²")
            })?;
            root.present()?;
        }
        let (picture, [width, height]) = (BASE64_STANDARD.encode(self.picture.png(full)?), FRAME);
        let image = format!(
            r#"<image x="{LEFT}" y="{TOP}" width="{width}" height="{height}" href="data:image/png;base64,{picture}"/>"#
        );
        svg.insert_str(svg.rfind("</svg>").ok_or("the plot has no end")?, &image);
        Ok(svg)
    }

    fn draw_frame(&self, area: &Area) -> Drawn {
        let [across, up] = self.picture.ranges;
        let [x_name, y_name] = self
            .picture
            .axes
            .map(|axis| format!("{}, mm", ["X", "Y", "Z"][axis]));
        let mut chart = ChartBuilder::on(area)
            .margin_top(TOP)
            .x_label_area_size(BOTTOM)
            .margin_left(EDGE)
            .y_label_area_size(LEFT - EDGE)
            .build_cartesian_2d(across[0]..across[1], up[0]..up[1])?;
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .bold_line_style(BLACK.mix(0.06))
            .label_style((FONT, 15));
        Ok(mesh.x_desc(x_name).y_desc(y_name).draw()?)
    }

    fn draw_key(&self, area: &Area, full: f64) -> Drawn {
        const BANDS: i32 = 32;
        const BAND_HEIGHT: i32 = 10;
        let (name, grey) = match self.colour {
            Colour::Speed => ("mm/s", "rapid"),
            Colour::Power => ("% power", "off"),
        };
        let bottom = TOP as i32 + 30 + BANDS * BAND_HEIGHT;
        area.draw(&Text::new(name, (20, TOP as i32), (FONT, 16)))?;
        for band in 0..BANDS {
            let corners = [
                (20, bottom - (band + 1) * BAND_HEIGHT),
                (40, bottom - band * BAND_HEIGHT),
            ];
            area.draw(&Rectangle::new(
                corners,
                colour(f64::from(band) / f64::from(BANDS - 1)).filled(),
            ))?;
        }
        for quarter in 0..=4 {
            let label = format!(
                "{:.*}",
                if full < 20.0 { 2 } else { 0 },
                full * f64::from(quarter) / 4.0
            );
            area.draw(&Text::new(
                label,
                (46, bottom - quarter * BANDS * BAND_HEIGHT / 4 - 6),
                (FONT, 15),
            ))?;
        }
        area.draw(&Rectangle::new(
            [(20, bottom + 24), (40, bottom + 36)],
            DARK_COLOUR.filled(),
        ))?;
        Ok(area.draw(&Text::new(grey, (46, bottom + 24), (FONT, 15)))?)
    }

    fn draw_series(
        &self,
        area: &Area,
        series: &Series,
        name: &str,
        limit: impl Fn(&Axis) -> (f64, &'static str),
    ) -> Drawn {
        let span_s = series.cycles_per_span as f64 * self.mechanics.cycle_s();
        let end = series.spans.len().max(1) as f64 * span_s;
        let mut chart = ChartBuilder::on(area)
            .margin_top(32)
            .margin_right(WIDTH - LEFT - FRAME[0])
            .x_label_area_size(BOTTOM)
            .margin_left(EDGE)
            .y_label_area_size(LEFT - EDGE)
            .build_cartesian_2d(0.0..end, 0.0..110.0)?;
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .bold_line_style(BLACK.mix(0.06))
            .label_style((FONT, 15))
            .y_labels(6);
        mesh.y_label_formatter(&|percent| format!("{percent:.0}"))
            .x_desc("Time, s")
            .y_desc("% of the limit")
            .draw()?;
        let caption = format!(
            "{name}: each axis's peak, and in grey the mean of the busiest, per {} ms",
            (span_s * 1e5).round() / 100.0
        );
        area.draw(&Text::new(caption, (LEFT as i32, 16), (FONT, 16)))?;

        let spans = || {
            (0..)
                .map(|index| (f64::from(index) + 0.5) * span_s)
                .zip(&series.spans)
        };
        let means = spans().map(|(time, span)| (time, 100.0 * span.mean()));
        let outline: Vec<_> = [(0.0, 0.0)]
            .into_iter()
            .chain(means)
            .chain([(end, 0.0)])
            .collect();
        chart.draw_series([Polygon::new(outline, BLACK.mix(0.13))])?;
        chart.draw_series(DashedLineSeries::new(
            [(0.0, 100.0), (end, 100.0)],
            6,
            4,
            BLACK.into(),
        ))?;
        let axes = self
            .mechanics
            .axes
            .iter()
            .enumerate()
            .filter_map(|(index, axis)| Some((index, (*axis)?)));
        for (row, (index, axis)) in (0..).zip(axes) {
            let ink = AXIS_COLOURS[index];
            chart.draw_series(LineSeries::new(
                spans().map(|(time, span)| (time, 100.0 * span.peak[index])),
                ink.mix(0.8),
            ))?;
            let ((value, per), unit) = (limit(&axis), if axis.name.rotary { "°" } else { " mm" });
            let place = ((LEFT + FRAME[0]) as i32 + 8, 40 + 20 * row);
            area.draw(&Text::new(
                format!("{} {value}{unit}{per}", axis.name.letter),
                place,
                (FONT, 15).into_font().color(&ink),
            ))?;
        }
        Ok(())
    }
}
