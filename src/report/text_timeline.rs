//! The timeline of one snippet, drawn with characters for the shell's `.timeline`.

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::DataFrame;
use perennial_core::graph::text::{mended, parse};
use perennial_core::time::clock::Tick;
use perennial_io::message::{counted, length_in_words, printable};

use super::timelines::{gather_chosen, time};
use crate::operators::findings::provider::FindingsProvider;
use crate::operators::options::{SnippetOptions, Spec};
use crate::operators::persistence::provider::PersistenceProvider;
use crate::operators::snippets::ends::{collected, first_and_last};
use crate::operators::snippets::provider::SnippetsProvider;
use crate::operators::timelines::{PERIODS, Timeline};
use crate::scan::table::provider_of;
use crate::session::Session;
use crate::sql::query::Query;

/// The columns of the drawing. It is a round value that fits a narrow terminal, and divides `PERIODS`.
const COLUMNS: usize = 60;
/// The lines of the drawing. Each has eight heights of block.
const LINES: u64 = 4;

/// The edges and options of the first call in `plan` of `snippets`, `persistence_table` or `findings`.
pub fn mined_by(plan: &LogicalPlan) -> Option<SnippetsProvider> {
    let mut found = None;
    let look = |node: &LogicalPlan| {
        if let LogicalPlan::TableScan(scan) = node {
            found = (provider_of::<SnippetsProvider>(scan).map(|table| (*table).clone()))
                .or_else(|| provider_of::<PersistenceProvider>(scan).map(|table| (*table.snippets).clone()))
                .or_else(|| provider_of::<FindingsProvider>(scan).map(|table| table.snippets.clone()));
        }
        Ok(if found.is_some() { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    };
    plan.apply_with_subqueries(look).ok().and(found)
}

/// The snippets of the table `edges`, or else of the session's only table.
async fn default_stream(query: &Query) -> Result<SnippetsProvider> {
    let tables = query.context.catalog("datafusion").and_then(|catalog| catalog.schema("public"));
    let names = tables.map(|tables| tables.table_names()).unwrap_or_default();
    let Some(name) = names.iter().find(|name| *name == "edges" || names.len() == 1) else {
        return plan_err!(
            ".timeline needs a table called edges, or a query of findings, persistence_table or snippets before it"
        );
    };
    let call = query.sql(&format!("SELECT * FROM snippets(\"{}\")", name.replace('"', "\"\""))).await?;
    mined_by(call.logical_plan()).ok_or_else(|| plan_datafusion_err!("{name} has no edges"))
}

/// Draws with characters when a snippet occurs. `mined` is a query of `snippets`, `persistence_table` or `findings`,
/// whose edges and arguments are used.
///
/// # Errors
/// If `mined` is another query, or `snippet` is not the text of one.
pub async fn timeline(session: &Session, mined: &DataFrame, snippet: &str) -> Result<String> {
    let stream = mined_by(mined.logical_plan())
        .ok_or_else(|| plan_datafusion_err!("a timeline needs a query that mines edges"))?;
    draw(&session.query(), Some(stream), snippet).await
}

/// Draws when the snippet that `typed` means occurs in `stream`, or else in the session's edges.
pub async fn draw(query: &Query, stream: Option<SnippetsProvider>, typed: &str) -> Result<String> {
    let snippet = mended(typed).unwrap_or_else(|| typed.into());
    let updates = parse(&snippet).map_err(|problem| plan_datafusion_err!("{problem}"))?;
    let SnippetsProvider { edges, spec } = match stream {
        Some(stream) => stream,
        None => default_stream(query).await?,
    };
    if updates.len() > 1 && spec.options.max_duration.is_null() {
        return plan_err!(
            "a snippet of several updates needs a max_duration, as in the query that found it; in the shell, run that first"
        );
    }
    let options = SnippetOptions { max_size: updates.len(), directed: updates[0].directed, ..spec.options };
    let stream = SnippetsProvider::for_function(".timeline", edges, options)?;
    let (spec, shown) = (&stream.spec, printable(&snippet, false));
    let ends = collected(&query.state(), &first_and_last(&stream.edges, spec)?).await?;
    let extent = (spec.clock.ticks(ends.column(0))?[0], spec.clock.ticks(ends.column(1))?[0]);
    let gathered = gather_chosen(query, &stream, vec![snippet.clone()], extent).await?;
    match gathered.timelines.first().filter(|timeline| timeline.extent.is_some()) {
        Some(timeline) => drawing(&shown, timeline, extent, spec),
        None => Ok(format!("{shown} does not occur")),
    }
}

fn drawing(snippet: &str, timeline: &Timeline, (since, until): (Tick, Tick), spec: &Spec) -> Result<String> {
    let total = |counts: &[u64]| counts.iter().copied().fold(0, u64::saturating_add);
    let counts: Vec<u64> = timeline.counts.chunks(PERIODS / COLUMNS).map(total).collect();
    let (peak, length) =
        (counts.iter().copied().max().unwrap_or(1), |units| length_in_words(units, spec.ts_type.is_temporal()));
    let gap = timeline.median_gap().map_or(String::new(), |gap| format!(", typically {} apart", length(gap)));
    let mut lines = vec![format!("{snippet}: {}{gap}", counted(total(&counts), "occurrence"))];
    for line in (0..LINES).rev() {
        let block = |&count: &u64| {
            let eighths = (count as f64 / peak as f64 * (8 * LINES) as f64).ceil() as u64;
            [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'][eighths.saturating_sub(8 * line).min(8) as usize]
        };
        lines.push(counts.iter().map(block).collect::<String>().trim_end().into());
    }
    let (start, end) = (time(spec, since)?, time(spec, until)?);
    lines.push("─".repeat(COLUMNS));
    lines.push(format!("{start} {end:>width$}", width = COLUMNS.saturating_sub(start.len() + 1)));
    let column = length(spec.clock.units_between(since, until) / COLUMNS as f64);
    lines.push(format!("Each bar covers {column}, and the tallest is {}.", indicatif::HumanCount(peak)));
    Ok(lines.join("\n"))
}
