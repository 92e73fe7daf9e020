//! An SVG plot of each figure against the cache size.

use plotters::prelude::*;

use super::counters::Figures;
use super::policy::Policy;
use super::results::{COLUMNS, Results, Unit};

const SIZE: (u32, u32) = (860, 480);
const LEGEND_WIDTH: u32 = 180;
const FONT: &str = "sans-serif";
const COLOURS: [RGBColor; 16] = [
    RGBColor(140, 140, 140),
    RGBColor(0, 90, 181),
    RGBColor(86, 180, 233),
    RGBColor(0, 135, 90),
    RGBColor(130, 200, 90),
    RGBColor(213, 94, 0),
    RGBColor(240, 180, 30),
    RGBColor(120, 60, 170),
    RGBColor(225, 130, 190),
    RGBColor(130, 85, 50),
    RGBColor(0, 170, 170),
    RGBColor(200, 20, 50),
    RGBColor(120, 125, 0),
    RGBColor(255, 160, 130),
    RGBColor(175, 170, 235),
    RGBColor(25, 40, 110),
];

/// Each plot's name and text.
pub fn plots(results: &Results) -> anyhow::Result<Vec<(&'static str, String)>> {
    let shown = COLUMNS.iter().filter_map(|column| column.shown.map(|shown| (column, shown)));
    shown
        .map(|(column, (_, title, unit))| {
            Ok((column.name, plot(results, title, unit, column.value)?))
        })
        .collect()
}

/// Draws one figure as a line for each policy, over a logarithmic axis of cache sizes.
fn plot(
    results: &Results,
    title: &str,
    unit: Unit,
    value: fn(&Figures) -> f64,
) -> anyhow::Result<String> {
    let mut lines: Vec<(Policy, Vec<(f64, f64)>)> = Vec::new();
    for row in &results.rows {
        let point = (100.0 * row.bytes / results.catalogue_bytes, value(&row.figures));
        match lines.iter_mut().find(|(policy, _)| *policy == row.policy) {
            Some((_, points)) => points.push(point),
            None => lines.push((row.policy, vec![point])),
        }
    }
    lines.iter_mut().for_each(|(_, points)| points.sort_by(|a, b| a.0.total_cmp(&b.0)));
    let sizes: Vec<f64> =
        lines.first().iter().flat_map(|(_, points)| points).map(|point| point.0).collect();
    let across = sizes.first().unwrap_or(&1.0) / 1.15..sizes.last().unwrap_or(&1.0) * 1.15;
    let highest = results.rows.iter().map(|row| value(&row.figures)).fold(1e-3, f64::max);

    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
    page.fill(&WHITE)?;
    let (left, legend) = page.split_horizontally(SIZE.0 - LEGEND_WIDTH);
    let mut chart = ChartBuilder::on(&left)
        .caption(title, (FONT, 22))
        .margin(14)
        .x_label_area_size(48)
        .y_label_area_size(80)
        .build_cartesian_2d(across.log_scale().with_key_points(sizes), 0.0..highest * 1.05)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style((FONT, 16))
        .x_desc("Cache at each node, as a share of the originals' bytes")
        .x_label_formatter(&|share| format!("{}%", (share * 1e3).round() / 1e3))
        .y_label_formatter(&|&value| unit.show(value).replace(".0", ""))
        .draw()?;
    // Rendition's own line is black and heavier, so that it stands out among a dozen.
    let style = |at: usize| match lines[at].0 {
        Policy::Rendition(None) => BLACK.stroke_width(3),
        _ => COLOURS[at % COLOURS.len()].stroke_width(2),
    };
    for (at, (_, points)) in lines.iter().enumerate() {
        chart.draw_series(LineSeries::new(points.clone(), style(at).filled()).point_size(3))?;
    }
    // The legend runs in the order of the lines at the middle size.
    let mut order: Vec<usize> = (0..lines.len()).collect();
    let middle = |at: usize| lines[at].1[lines[at].1.len() / 2].1;
    order.sort_by(|&a, &b| middle(b).total_cmp(&middle(a)));
    for (y, at) in (56..).step_by(20).zip(order) {
        legend.draw(&PathElement::new([(0, y), (28, y)], style(at)))?;
        legend.draw(&Text::new(lines[at].0.to_string(), (36, y - 6), (FONT, 16)))?;
    }
    page.present()?;
    drop((chart, left, legend));
    drop(page);
    Ok(svg)
}
