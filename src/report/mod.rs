//! The plot of persistence against frequency, alone or in a page with what it shows.
//!
//! One pass gives the findings. A second makes the persistence table, and chooses the snippets to show. A third gathers
//! their timelines. Only the first reads the files, unless they are sorted Parquet, which is faster to read than to keep.

mod findings;
mod names;
mod page;
mod plot;
mod plot_data;
pub mod queries;
pub mod text_timeline;
pub mod timelines;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::common::{Result, exec_datafusion_err, plan_err};
use perennial_io::message::counted;
use perennial_io::storage::atomic::write_whole;

use crate::operators::persistence::provider::PersistenceProvider;
use crate::scan::stream::FirstPass;
use crate::sql::query::Query;
use findings::ReportFindings;
use names::NodeNames;
use perennial_io::reporter::Reporter;
use plot_data::PlotData;
use queries::{ReportSpec, TABLE_COLUMNS, quoted};

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Html,
    Svg,
    Png,
}

impl Form {
    fn of(path: &Path) -> Result<Self> {
        match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
            "html" | "htm" => Ok(Self::Html),
            "svg" => Ok(Self::Svg),
            "png" => Ok(Self::Png),
            _ => plan_err!("cannot tell what to write to {}; end its name in .html, .svg or .png", path.display()),
        }
    }
}

fn save(path: &Path, content: &[u8]) -> Result<()> {
    write_whole(path, content).map_err(|error| exec_datafusion_err!("cannot write {}: {error}", path.display()))
}

/// Writes a page or a picture to each of `outputs`. Returns what to tell the user.
pub async fn write(query: &Query, report: &ReportSpec, outputs: &[PathBuf]) -> Result<String> {
    let forms = outputs.iter().map(|path| Form::of(path)).collect::<Result<Vec<_>>>()?;
    let mut names_table = None;
    if let Some(path) = &report.names {
        names_table = Some((path, query.fetch(&format!("SELECT * FROM {}", quoted(path))).await?));
    }
    let mut snippets = timelines::snippets_of(query.sql(&report.table()).await?.logical_plan())?.as_ref().clone();
    snippets.spec.first_pass = Some(FirstPass::new(snippets.spec.dictionary()).into());
    let table = PersistenceProvider { snippets: snippets.clone().into(), exponents: vec![report.exponents], top: None };
    let table = query.read_table(Arc::new(table))?.select_columns(&TABLE_COLUMNS)?;
    let findings = ReportFindings::gather(query, &snippets).await?;
    let mut plot_data = PlotData::gather(table.execute_stream().await?, Some(&findings)).await?;
    if let Some(failure) = &findings.failure {
        query.monitor.warn(&format!("the report has no findings, since the tests failed: {failure}"));
    }
    let mut names = NodeNames::default();
    if let Some((path, table)) = names_table {
        let shown: Vec<&str> = plot_data.points.iter().map(|point| point.snippet.as_str()).collect();
        names = NodeNames::find(&table, path, &shown, query.monitor.as_ref())?;
        for point in &mut plot_data.points {
            point.label = names.label(&point.snippet);
        }
    }
    for (path, form) in outputs.iter().zip(forms) {
        let content = match form {
            Form::Html => {
                let gathered = timelines::gather(query, &snippets, &plot_data).await?;
                page::page(report, &findings, &plot_data, &gathered, &names)?.into_bytes()
            }
            Form::Svg => plot::svg(&plot_data, Some(&report.title)).into_bytes(),
            Form::Png => plot::png(&plot::svg(&plot_data, Some(&report.title)))?,
        };
        save(path, &content)?;
    }
    let names: Vec<_> = outputs.iter().map(|path| path.display().to_string()).collect();
    let snippets = counted(plot_data.counts.iter().sum(), "snippet");
    Ok(format!("Wrote {}: {snippets}, {}", names.join(" and "), findings.census()))
}

/// Plots the columns `frequency` and `p` of any query to an SVG or PNG file. Returns what to tell the user.
pub async fn plot_query(query: &Query, sql: &str, path: &Path) -> Result<String> {
    let form = Form::of(path)?;
    if form == Form::Html {
        return plan_err!("a plot is saved as .svg or .png; for a page, run perennial report");
    }
    let plot_data = PlotData::gather(query.sql(sql).await?.execute_stream().await?, None).await?;
    let svg = plot::svg(&plot_data, Some(&counted(plot_data.counts.iter().sum(), "snippet")));
    save(path, &if form == Form::Png { plot::png(&svg)? } else { svg.into_bytes() })?;
    Ok(format!("Wrote {}: {}", path.display(), plot_data.census()))
}
