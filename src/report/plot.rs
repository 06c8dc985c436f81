//! The plot as SVG, and that as PNG.

use std::fmt::Write;

use datafusion::common::{Result, exec_datafusion_err};
use indicatif::HumanCount;
use perennial_core::measure::regions::Region;
use perennial_io::message::{printable, rounded};
use resvg::{tiny_skia, usvg};

use super::plot_data::{GRID, PlotData};

/// The size of the picture in pixels. Like the other lengths here, these are round values for the layout.
const WIDTH: f64 = 900.0;
const HEIGHT: f64 = 580.0;
/// The edges of the plotting area, and the margin inside it.
const LEFT: f64 = 76.0;
const RIGHT: f64 = WIDTH - 16.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = HEIGHT - 52.0;
const INSET: f64 = 14.0;
const FONT: &str = "DejaVu Sans";
/// A rough width of one character in pixels, to estimate the room that a label takes.
const CHARACTER_WIDTH: f64 = 7.0;
/// The most snippets of each region that are named: a round value that keeps the plot uncluttered.
const LABELS_PER_REGION: usize = 3;
/// The most findings of each kind that are named, for the same reason.
const LABELS_PER_KIND: i64 = 2;
/// The ring around the point of a finding.
const RING: &str = r##"r="5" fill="none" stroke="#1d242c" stroke-width="1.3""##;

/// A region's colour: grey for the ordinary, and for the others one from Okabe and Ito's palette, which colour-blind
/// readers can tell apart.
pub fn colour(region: Region) -> &'static str {
    match region {
        Region::Ordinary => "#8b95a1",
        Region::Persistent => "#009e73",
        Region::Bursty => "#d55e00",
        Region::Subtle => "#0072b2",
    }
}

/// Escapes text for XML and HTML, and replaces the characters that cannot be shown there.
pub fn escaped(text: &str) -> String {
    let text = printable(text, false).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn shortened(text: &str, most: usize) -> String {
    text.char_indices().nth(most).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

fn position((across, up): (f64, f64)) -> (f64, f64) {
    (LEFT + INSET + across * (RIGHT - LEFT - 2.0 * INSET), BOTTOM - INSET - up * (BOTTOM - TOP - 2.0 * INSET))
}

/// Draws the plot as SVG. The circles of class `point` come in the order of `plot_data.points`.
pub fn svg(plot_data: &PlotData, title: Option<&str>) -> String {
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="Persistence against frequency" font-family="system-ui, {FONT}, sans-serif" font-size="12" fill="#39424e"><rect width="100%" height="100%" fill="#fff"/>"##
    );
    // Writing to a string cannot fail.
    let _ = axes(&mut svg, plot_data)
        .and(cells(&mut svg, plot_data))
        .and(points(&mut svg, plot_data))
        .and(labels(&mut svg, plot_data));
    let _ = heading(&mut svg, plot_data, title);
    svg + "</svg>\n"
}

fn axes(svg: &mut String, plot_data: &PlotData) -> std::fmt::Result {
    let highest = if plot_data.highest_p > 0.0 { plot_data.highest_p } else { 0.0 };
    let power = 10_f64.powf((highest / 8.0).log10().floor());
    let step = [1.0, 2.0, 5.0, 10.0].map(|digit| digit * power).into_iter().find(|step| highest / step <= 9.0);
    for p in (0..10).map(|at| f64::from(at) * step.unwrap_or(1.0)).take_while(|&p| p <= highest) {
        let x = position(plot_data.place(1.0, p)).0;
        let text = if p >= 1e9 { format!("{p:.1e}") } else { rounded(p) };
        write!(
            svg,
            r##"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="#eceff2"/><text x="{x:.1}" y="{}" text-anchor="middle">{text}</text>"##,
            BOTTOM + 18.0
        )?;
    }
    let top = plot_data.highest_frequency.max(10.0);
    let digits: &[f64] = if top < 2000.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let frequencies = (0..20).flat_map(|power| digits.iter().map(move |digit| digit * 10_f64.powi(power)));
    for frequency in frequencies.take_while(|&frequency| frequency <= top) {
        let y = position(plot_data.place(frequency, 0.0)).1;
        let text = if frequency >= 1e6 { format!("{frequency:e}") } else { rounded(frequency) };
        write!(
            svg,
            r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#eceff2"/><text x="{}" y="{:.1}" text-anchor="end">{text}</text>"##,
            LEFT - 7.0,
            y + 4.0
        )?;
    }
    write!(svg, r##"<path d="M{LEFT} {TOP}V{BOTTOM}H{RIGHT}" fill="none" stroke="#8b95a1"/>"##)?;
    write!(
        svg,
        r#"<text x="{}" y="{}" text-anchor="middle" font-size="14">Persistence</text>"#,
        LEFT.midpoint(RIGHT),
        HEIGHT - 10.0
    )?;
    write!(
        svg,
        r#"<text transform="translate(15 {}) rotate(-90)" text-anchor="middle" font-size="14">Frequency (log scale)</text>"#,
        TOP.midpoint(BOTTOM)
    )
}

fn cells(svg: &mut String, plot_data: &PlotData) -> std::fmt::Result {
    let steps = ((GRID.0 - 1) as f64, (GRID.1 - 1) as f64);
    let (width, height) = ((RIGHT - LEFT - 2.0 * INSET) / steps.0, (BOTTOM - TOP - 2.0 * INSET) / steps.1);
    let fullest = plot_data.cells.iter().map(|cell| cell.iter().sum::<u64>()).max().unwrap_or(0) as f64;
    svg.push_str(r#"<g shape-rendering="crispEdges">"#);
    for (at, cell) in plot_data.cells.iter().enumerate().filter(|(_, cell)| **cell != [0; 4]) {
        let (x, y) = position(((at % GRID.0) as f64 / steps.0, (at / GRID.0) as f64 / steps.1));
        let (count, region) =
            (cell.iter().sum::<u64>(), Region::ALL.into_iter().max_by_key(|&region| cell[region as usize]));
        write!(
            svg,
            r#"<rect class="bin" data-count="{count}" x="{:.2}" y="{:.2}" width="{width:.2}" height="{height:.2}" fill="{}" opacity="{:.2}"/>"#,
            x - width / 2.0,
            y - height / 2.0,
            colour(region.unwrap_or(Region::Ordinary)),
            0.3 + 0.7 * (count as f64).ln() / fullest.max(100.0).ln(),
        )?;
    }
    svg.write_str("</g>")
}

fn points(svg: &mut String, plot_data: &PlotData) -> std::fmt::Result {
    for point in &plot_data.points {
        let (x, y) = position(plot_data.place(point.frequency, point.p));
        let (radius, opacity) = if point.region == Region::Ordinary { (2.2, 0.5) } else { (3.2, 0.8) };
        write!(
            svg,
            r#"<circle class="point" cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="{}" opacity="{opacity}"/>"#,
            colour(point.region)
        )?;
        if point.finding.is_some() {
            write!(svg, r#"<circle class="finding" cx="{x:.1}" cy="{y:.1}" {RING}/>"#)?;
        }
    }
    Ok(())
}

/// Names the first findings, or if there are none each region's strongest snippets, where a name covers no other.
fn labels(svg: &mut String, plot_data: &PlotData) -> std::fmt::Result {
    let mut taken: Vec<(f64, f64, f64)> = Vec::new();
    let has_findings = plot_data.points.iter().any(|point| point.finding.is_some());
    let is_named = |point: &&super::plot_data::PlotPoint| {
        if has_findings {
            point.finding.is_some_and(|rank| rank <= LABELS_PER_KIND)
        } else {
            point.rank.is_some_and(|rank| rank < LABELS_PER_REGION) && !point.label.is_empty()
        }
    };
    for point in plot_data.points.iter().rev().filter(is_named) {
        let ((x, y), name) = (position(plot_data.place(point.frequency, point.p)), shortened(&point.label, 36));
        let width = name.chars().count() as f64 * CHARACTER_WIDTH;
        let fits_right = x + 8.0 + width < WIDTH;
        let (left, anchor, x) =
            if fits_right { (x + 8.0, "start", x + 8.0) } else { (x - 8.0 - width, "end", x - 8.0) };
        if taken.iter().all(|&(from, to, line)| (line - y).abs() > 14.0 || left > to || left + width < from) {
            taken.push((left, left + width, y));
            write!(
                svg,
                r##"<text x="{x:.1}" y="{:.1}" text-anchor="{anchor}" font-size="11" fill="{}" stroke="#fff" stroke-width="3" paint-order="stroke" pointer-events="none">{}</text>"##,
                y + 4.0,
                if has_findings { "#1d242c" } else { colour(point.region) },
                escaped(&name)
            )?;
        }
    }
    Ok(())
}

fn heading(svg: &mut String, plot_data: &PlotData, title: Option<&str>) -> std::fmt::Result {
    let mut x = RIGHT;
    for region in Region::ALL {
        // Beside findings of the same names, a count of the region would be taken for theirs.
        let text = if plot_data.is_tested {
            format!("{} region", region.name())
        } else {
            format!("{} {}", HumanCount(plot_data.counts[region as usize]), region.name())
        };
        x -= text.len() as f64 * CHARACTER_WIDTH + 22.0;
        write!(
            svg,
            r#"<circle cx="{:.0}" cy="20" r="4.5" fill="{}"/><text x="{:.0}" y="24">{text}</text>"#,
            x + 12.0,
            colour(region),
            x + 21.0
        )?;
    }
    if plot_data.points.iter().any(|point| point.finding.is_some()) {
        x -= "finding".len() as f64 * CHARACTER_WIDTH + 22.0;
        write!(svg, r#"<circle cx="{:.0}" cy="20" {RING}/><text x="{:.0}" y="24">finding</text>"#, x + 12.0, x + 21.0)?;
    }
    let Some(title) = title else { return Ok(()) };
    let name = title.trim_end_matches('/').rsplit('/').next().unwrap_or(title);
    write!(
        svg,
        r#"<text x="{LEFT}" y="24" font-size="14">{}</text>"#,
        escaped(&shortened(name, ((x - LEFT) / 8.5) as usize))
    )
}

/// Renders an SVG plot as a PNG of twice the size. It uses a bundled font, so that it looks the same on any machine.
pub fn png(svg: &str) -> Result<Vec<u8>> {
    let failed = |error: &dyn std::fmt::Display| exec_datafusion_err!("cannot draw the plot: {error}");
    let fonts = usvg::FontdbResolver::new(|| {
        let mut fonts = usvg::fontdb::Database::new();
        fonts.load_font_data(dejavu::sans::regular().to_vec());
        fonts
    });
    let resolvers = usvg::Resolvers { font: &fonts, ..usvg::Resolvers::default() };
    let tree = usvg::Tree::from_str(svg, &usvg::Options::default(), &resolvers).map_err(|error| failed(&error))?;
    let mut picture =
        tiny_skia::Pixmap::new(2 * WIDTH as u32, 2 * HEIGHT as u32).ok_or_else(|| failed(&"it has no size"))?;
    resvg::render(&tree, tiny_skia::Transform::from_scale(2.0, 2.0), &mut picture.as_mut());
    picture.encode_png().map_err(|error| failed(&error))
}
