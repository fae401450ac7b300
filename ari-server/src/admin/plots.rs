//! The dashboard's plots, drawn as SVG by plotters. They hold numbers and dates, and never a name.

use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::clock::{self, DAY, HOUR, Millis};
use crate::ledger::{Series, Sums};

/// Told apart with any common colour blindness, on a light or a dark page. The last is for the rest.
pub(super) const COLOURS: [RGBColor; 7] = [
    RGBColor(0x1a, 0x9c, 0x8c),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x3b, 0x7d, 0xd8),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x7f, 0xc4, 0xec),
    RGBColor(0x99, 0x98, 0x93),
];
const GREY: RGBColor = COLOURS[COLOURS.len() - 1];

const SIZE: (u32, u32) = (560, 190);

pub(super) struct Axis<'a> {
    /// When each step begins.
    pub starts: &'a [Millis],
    pub step: Millis,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    Dollars,
    Count,
    Millis,
}

type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// The colour of the series at `index`, for a legend.
pub(super) fn colour(index: usize) -> String {
    let RGBColor(red, green, blue) = rgb(index);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// A stack of bars for each step.
pub(super) fn bars(axis: &Axis, all: &[Series], value: fn(&Sums) -> f64, unit: Unit) -> String {
    let mut tops = vec![0.0; axis.starts.len()];
    let mut bars = Vec::new();
    for (index, series) in all.iter().enumerate() {
        for (step, height) in series.steps.iter().map(value).enumerate().filter(|it| it.1 > 0.0) {
            let (x, bottom) = (step as f64, tops[step]);
            tops[step] += height;
            let corners = [(x - 0.4, bottom), (x + 0.4, tops[step])];
            bars.push(Rectangle::new(corners, rgb(index).filled()));
        }
    }
    plot(axis, tops.into_iter().fold(0.0, f64::max), unit, |chart| {
        chart.draw_series(bars).map(drop)
    })
}

/// A line for each series, through the steps that have a value.
pub(super) fn lines(
    axis: &Axis,
    all: &[Series],
    value: fn(&Sums) -> Option<f64>,
    unit: Unit,
) -> String {
    let points = |series: &Series| -> Vec<_> {
        let point = |(step, sums)| Some((step as f64, value(sums)?));
        series.steps.iter().enumerate().filter_map(point).collect()
    };
    let lines: Vec<_> = all.iter().map(points).collect();
    let top = lines.iter().flatten().fold(0.0, |top, (_, y)| y.max(top));
    plot(axis, top, unit, |chart| {
        lines.into_iter().enumerate().try_for_each(|(index, points)| {
            let style = rgb(index).filled().stroke_width(2);
            chart.draw_series(LineSeries::new(points, style).point_size(2)).map(drop)
        })
    })
}

fn rgb(index: usize) -> RGBColor {
    *COLOURS.get(index).unwrap_or(&GREY)
}

fn plot(axis: &Axis, top: f64, unit: Unit, draw: impl FnOnce(&mut Chart) -> Drawn) -> String {
    // Below four, counts would get fractions for ticks.
    let top = if top == 0.0 || unit == Unit::Count { top.max(4.0) } else { top };
    let mut svg = String::new();
    let drawn = (|| {
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin_top(8)
            .margin_right(20)
            .x_label_area_size(24)
            .y_label_area_size(66)
            .build_cartesian_2d(-0.6..axis.starts.len() as f64 - 0.4, 0.0..top * 1.05)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(GREY.mix(0.25))
            .axis_style(TRANSPARENT)
            .label_style(("sans-serif", 15).into_font().color(&GREY))
            .x_labels(8)
            .y_labels(5)
            .x_label_formatter(&|step| axis.label(*step))
            .y_label_formatter(&|value| unit.label(*value))
            .draw()?;
        draw(&mut chart)?;
        area.present()
    })();
    drawn.expect("a string takes any drawing");
    svg
}

impl Axis<'_> {
    fn label(&self, step: f64) -> String {
        match self.starts.get(step.round() as usize) {
            Some(start) if self.step == HOUR => format!("{:02}:00", start % DAY / HOUR),
            Some(start) => clock::date(*start).strftime("%b %-d").to_string(),
            None => String::new(),
        }
    }
}

impl Unit {
    fn label(self, value: f64) -> String {
        let plain = |value: f64| (value * 1e9).round() / 1e9;
        match self {
            Self::Dollars => format!("${}", plain(value)),
            Self::Count if value >= 1000.0 => format!("{}k", plain(value / 1000.0)),
            Self::Count => plain(value).to_string(),
            Self::Millis if value >= 1000.0 => format!("{} s", plain(value / 1000.0)),
            Self::Millis => format!("{} ms", plain(value)),
        }
    }
}
