//! Histograms as SVG. Both axes are logarithmic: the rare long stalls are what matters.

use std::io;

use hdrhistogram::Histogram;
use plotters::coord::Shift;
use plotters::prelude::*;

const WIDTH: u32 = 960;
const LEGEND_WIDTH: u32 = 200;
const PANEL_HEIGHT: u32 = 320;
const BINS_PER_DECADE: f64 = 12.0;
/// Shorter times go into the first bin.
const LEAST_US: f64 = 0.01;
/// Below one, so that a single sample shows.
const FLOOR: f64 = 0.5;
const FONT: &str = "sans-serif";
/// From Okabe and Ito's palette, which is told apart with any colour vision.
const COLOURS: [RGBColor; 3] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
];

/// Histograms of nanoseconds that share their axes.
pub struct Panel<'a> {
    /// What stands above them.
    pub title: String,
    /// Each with its name.
    pub series: Vec<(&'a str, &'a Histogram<u64>)>,
}

/// Draws the panels one below the other, on the same scales.
pub fn svg(panels: &[Panel]) -> io::Result<String> {
    let all = || panels.iter().flat_map(|panel| &panel.series);
    let decade = |value: f64| 10_f64.powf(value.log10().floor() + 1.0);
    let longest_us = all().map(|(_, series)| series.max()).max().unwrap_or(0) as f64 / 1e3;
    let most = all()
        .flat_map(|(_, series)| bins(series))
        .max()
        .unwrap_or(0);
    let ends = (decade(longest_us.max(10.0)), decade((most as f64).max(1.0)));

    let mut text = String::new();
    let size = (WIDTH, PANEL_HEIGHT * panels.len() as u32);
    let page = SVGBackend::with_string(&mut text, size).into_drawing_area();
    page.fill(&WHITE).map_err(io::Error::other)?;
    for (panel, area) in panels.iter().zip(page.split_evenly((panels.len(), 1))) {
        draw(panel, &area, ends).map_err(io::Error::other)?;
    }
    page.present().map_err(io::Error::other)?;
    drop(page);
    Ok(text)
}

fn draw(
    panel: &Panel,
    area: &DrawingArea<SVGBackend, Shift>,
    (end_us, top): (f64, f64),
) -> Result<(), DrawingAreaErrorKind<io::Error>> {
    let (area, legend) = area.split_horizontally(WIDTH - LEGEND_WIDTH);
    let mut chart = ChartBuilder::on(&area)
        .caption(&panel.title, (FONT, 19))
        .margin(10)
        .margin_right(30)
        .x_label_area_size(42)
        .y_label_area_size(70)
        .build_cartesian_2d((LEAST_US..end_us).log_scale(), (FLOOR..top).log_scale())?;
    chart
        .configure_mesh()
        .x_label_formatter(&|&us| time_label(us))
        .y_label_formatter(&|count| format!("{count:.0}"))
        .x_labels(12)
        .y_labels(9)
        .x_desc("Time")
        .y_desc("Samples")
        .label_style((FONT, 15))
        .light_line_style(TRANSPARENT)
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .draw()?;
    for (index, &(name, histogram)) in panel.series.iter().enumerate() {
        let colour = COLOURS[index % COLOURS.len()];
        let line = colour.stroke_width(2);
        let edge = |bin: usize| LEAST_US * 10_f64.powf(bin as f64 / BINS_PER_DECADE);
        let counts = bins(histogram);
        // Each run of bins with samples is one outline, so that nothing is drawn where none are.
        let numbered: Vec<_> = counts.into_iter().enumerate().collect();
        for run in numbered.split(|&(_, count)| count == 0) {
            let (Some(&(first, _)), Some(&(last, _))) = (run.first(), run.last()) else {
                continue;
            };
            let steps = run.iter().flat_map(|&(bin, count)| {
                [(edge(bin), count as f64), (edge(bin + 1), count as f64)]
            });
            let outline: Vec<_> = std::iter::once((edge(first), FLOOR))
                .chain(steps)
                .chain([(edge(last + 1), FLOOR)])
                .collect();
            chart.draw_series([Polygon::new(outline.clone(), colour.mix(0.15))])?;
            chart.draw_series([PathElement::new(outline, line)])?;
        }
        let at = |quantile| time_label(histogram.value_at_quantile(quantile) as f64 / 1e3);
        let y = 55 + 80 * index as i32;
        legend.draw(&PathElement::new([(0, y + 6), (20, y + 6)], line))?;
        let median = format!("p50 {}, p99 {}", at(0.5), at(0.99));
        for (text, dy) in [(name, 0), (&median, 20), (&format!("max {}", at(1.0)), 38)] {
            legend.draw(&Text::new(text, (28, y + dy), (FONT, 15)))?;
        }
    }
    Ok(())
}

/// The samples in each bin, up to the last that has any.
fn bins(histogram: &Histogram<u64>) -> Vec<u64> {
    let mut counts = Vec::new();
    for value in histogram.iter_recorded() {
        let us = (value.value_iterated_to() as f64 / 1e3).max(LEAST_US);
        let bin = ((us / LEAST_US).log10() * BINS_PER_DECADE) as usize;
        counts.resize(counts.len().max(bin + 1), 0);
        counts[bin] += value.count_at_value();
    }
    counts
}

fn time_label(us: f64) -> String {
    let (value, unit) = match us {
        ..0.9995 => (us * 1e3, "ns"),
        ..999.5 => (us, "µs"),
        ..999_500.0 => (us / 1e3, "ms"),
        _ => (us / 1e6, "s"),
    };
    let scale = if value < 100.0 { 10.0 } else { 1.0 };
    format!("{} {unit}", (value * scale).round() / scale)
}
