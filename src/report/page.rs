//! The report as one HTML file. Names from the data reach it only as JSON or escaped, and its script
//! only ever sets them as text.

use datafusion::common::Result;
use hashbrown::HashMap;
use indicatif::HumanCount;
use perennial_core::chance::kinds::FindingKind;
use perennial_core::graph::text;
use perennial_core::measure::regions::Region;

use perennial_io::message::{length_in_words, rounded};
use serde_json::{Value, json};

use super::findings::{ListedFinding, ReportFindings};
use super::names::NodeNames;
use super::plot::{colour, escaped, svg};
use super::plot_data::{PlotData, PlotPoint};
use super::queries::ReportSpec;
use super::timelines::{Gathered, time};
use crate::operators::options::Spec;
use crate::operators::timelines::{PERIODS, Timeline};

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");
/// A snippet's text is cut after this many characters: a round value that bounds the size of the page.
const MAX_CHARACTERS: usize = 300;
/// The bars in a histogram of gaps: an odd value, so that an exact period lies inside the middle one.
const GAP_BARS: usize = 41;

fn cut(text: &str) -> String {
    text.char_indices().nth(MAX_CHARACTERS).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

/// A digit in base 36 for each count: 0 for none, and up to z for the fullest.
fn bars(counts: &[u64]) -> String {
    let peak = counts.iter().copied().max().unwrap_or(0);
    let digit =
        |&count: &u64| char::from_digit((count as f64 / peak.max(1) as f64 * 35.0).ceil() as u32, 36).unwrap_or('z');
    counts.iter().map(digit).collect()
}

/// A histogram of the gaps on a logarithmic axis, which reaches well past the median on both sides.
fn gap_histogram(timeline: &Timeline, is_clock_time: bool) -> Value {
    let Some(median) = timeline.median_gap() else { return Value::Null };
    let widen = |(low, high): (f64, f64), &gap: &f64| (low.min(gap), high.max(gap));
    let (low, high) = timeline.gaps().iter().fold((median / 4.0, median * 4.0), widen);
    let mut counts = [0; GAP_BARS];
    for gap in timeline.gaps() {
        counts[(((gap / low).ln() / (high / low).ln() * GAP_BARS as f64) as usize).min(GAP_BARS - 1)] += 1;
    }
    let [low, middle, high] = [low, (low * high).sqrt(), high].map(|gap| length_in_words(gap, is_clock_time));
    json!({"bars": bars(&counts), "axis": [low, middle, high]})
}

fn point(point: &PlotPoint, timeline: &Timeline, spec: &Spec, names: &NodeNames) -> Result<Value> {
    let (gap, peak) = (timeline.median_gap(), timeline.counts.iter().copied().max().unwrap_or(0));
    let (first, last) = timeline.extent.unwrap_or_default();
    let updates = text::parse(&point.snippet).unwrap_or_default();
    // The diagram's nodes, and its edges by their numbers.
    let mut nodes: Vec<&str> = Vec::new();
    let mut edges = Vec::new();
    for update in updates.iter().filter(|_| updates.len() > 1) {
        let ends = [&update.src, &update.dst].map(|name| {
            nodes.iter().position(|known| known == name).unwrap_or_else(|| {
                nodes.push(name);
                nodes.len() - 1
            })
        });
        edges.push(json!([ends[0], ends[1], update.deleted, update.directed]));
    }
    let short = |number: f64| format!("{number:.5e}").parse::<f64>().ok();
    Ok(json!({
        "snippet": cut(&point.snippet),
        "label": (point.label != point.snippet).then(|| cut(&point.label)),
        "region": point.region.name(),
        "rank": point.rank,
        "frequency": point.frequency as u64,
        "p": short(point.p),
        "score": short(point.score),
        "w": short(point.w),
        "f": short((point.frequency + 1.0).log10()),
        "s": short(point.s),
        "gap": gap.and_then(short),
        "gapText": gap.map(|gap| length_in_words(gap, spec.ts_type.is_temporal())),
        "first": time(spec, first)?,
        "last": time(spec, last)?,
        "bars": bars(&timeline.counts),
        "gaps": gap_histogram(timeline, spec.ts_type.is_temporal()),
        "peak": peak,
        "nodes": nodes.iter().map(|node| names.of(node).chars().take(16).collect::<String>()).collect::<Vec<_>>(),
        "edges": edges,
    }))
}

/// Renders the report as a self-contained HTML page.
pub fn page(
    report: &ReportSpec,
    findings: &ReportFindings,
    plot_data: &PlotData,
    gathered: &Gathered,
    names: &NodeNames,
) -> Result<String> {
    let Gathered { spec, nodes, timelines } = gathered;
    let is_clock_time = spec.ts_type.is_temporal();
    let (first, last) = plot_data.extent.unwrap_or_default();
    let (since, until, length) = (time(spec, first)?, time(spec, last)?, spec.clock.units_between(first, last));
    let mut summary = vec![
        ("Updates", HumanCount(plot_data.updates).to_string()),
        ("Nodes", HumanCount(*nodes).to_string()),
        ("Snippets", HumanCount(plot_data.counts.iter().sum()).to_string()),
    ];
    if spec.options.max_size > 1 {
        summary.push(("Occurrences", rounded(plot_data.occurrences)));
    }
    if plot_data.extent.is_some() {
        summary.extend([
            ("From", since.clone()),
            ("To", until.clone()),
            ("Span", length_in_words(length, is_clock_time)),
        ]);
    }
    if length > 0.0 && is_clock_time {
        summary.push(("Updates an hour", rounded(plot_data.updates as f64 * 3600.0 / length)));
    }
    let summary: String =
        summary.iter().map(|(name, value)| format!("<div><dt>{name}</dt><dd>{}</dd></div>", escaped(value))).collect();

    let region = |region: Region| {
        let (name, count) = (region.name(), plot_data.counts[region as usize]);
        json!({"name": name, "colour": colour(region), "count": count})
    };
    let places: HashMap<&str, usize> = plot_data.points.iter().map(|point| point.snippet.as_str()).zip(0..).collect();
    let kind = |kind: FindingKind| {
        let row = |found: &ListedFinding| {
            Some(
                json!({"point": places.get(found.snippet.as_str())?, "rank": found.rank, "why": found.why, "chance": found.chance}),
            )
        };
        let rows: Vec<_> = findings.listed.iter().filter(|found| found.kind == kind).filter_map(row).collect();
        json!({"name": kind.name(), "count": findings.counts[kind as usize], "rows": rows, "sql": report.findings(kind)})
    };
    let verdict = match &findings.failure {
        Some(failure) => format!("The snippets could not be tested against chance: {failure}."),
        None if findings.listed.is_empty() => {
            "There are no findings. Chance explains the times of every snippet.".into()
        }
        None => {
            "Shuffling the times among the rows would not give these. At most one in twenty is expected to be chance."
                .into()
        }
    };
    let points = plot_data.points.iter().zip(timelines).map(|(one, timeline)| point(one, timeline, spec, names));
    let data = json!({
        "since": since,
        "until": until,
        "period": length_in_words(length / PERIODS as f64, is_clock_time),
        "kinds": FindingKind::ALL.map(kind),
        "regions": Region::ALL.map(region),
        "persistentSql": report.persistent(),
        "points": points.collect::<Result<Vec<_>>>()?,
    });
    // No `<` may stand in a script element, where `</script>` would end it.
    let data = data.to_string().replace('<', "\\u003c");
    let exponents = report.exponents;
    let settings = [
        spec.details().join(", "),
        format!("alpha={}, beta={}, gamma={}", exponents.alpha, exponents.beta, exponents.gamma),
    ];
    let title = escaped(report.title.trim_end_matches('/').rsplit('/').next().unwrap_or_default());
    Ok(format!(
        r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>What persists in {title}</title>
<style>{STYLE}</style>
</head>
<body>
<h1>What persists in {title}</h1>
<p class="settings">{settings}</p>
<dl id="summary">{summary}</dl>
<div class="heading"><h2>Findings</h2><input id="filter" type="search" placeholder="Filter the tables" aria-label="Filter the tables"></div>
<p id="verdict" class="note">{verdict}</p>
<main id="findings"></main>
<h2>Persistence and frequency</h2>
<div id="overview"><figure id="plot">{plot}<figcaption>Each point is a snippet, and shaded squares stand for many. A ring marks a listed finding. The colours are regions of the plot, and no test. Hover over a point for its name, and click for its timeline.</figcaption></figure><aside id="detail" aria-live="polite"></aside></div>
<div id="tooltip" role="tooltip" hidden></div>
<div id="regions"></div>
<noscript>The tables and timelines need JavaScript.</noscript>
<footer>P = W<sup>alpha</sup> F<sup>beta</sup> S<sup>gamma</sup>. W is the share of the stream that a snippet spans, F the logarithm of its frequency, and S how evenly it recurs, from 1 to 2. The score is how far a snippet lies to the right of others of its frequency. The typical gap is the median. Chance is the p-value, corrected for the number of tests. Made by Perennial {version}, after Belth, Zheng and Koutra (KDD 2020).</footer>
<script type="application/json" id="data">{data}</script>
<script>{SCRIPT}</script>
</body>
</html>
"#,
        settings = escaped(&settings.join(", ")),
        verdict = escaped(&verdict),
        plot = svg(plot_data, None),
        version = env!("CARGO_PKG_VERSION"),
    ))
}
