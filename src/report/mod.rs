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

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use datafusion::common::{Result, exec_datafusion_err, internal_datafusion_err, plan_err};
use datafusion::prelude::DataFrame;
use perennial_io::message::counted;
use perennial_io::storage::atomic::write_whole;

use crate::operators::persistence::provider::PersistenceProvider;
use crate::scan::stream::FirstPass;
use crate::session::Session;
use crate::sql::query::Query;
use findings::ReportFindings;
use names::NodeNames;
use perennial_io::reporter::Reporter;
use plot_data::PlotData;
use queries::{ReportSpec, TABLE_COLUMNS, quoted};
use timelines::{Gathered, persistence_table_of};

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

/// The findings in a stream, its plot of persistence against frequency, and the timelines of what those show.
pub struct Report {
    spec: ReportSpec,
    findings: ReportFindings,
    plot_data: PlotData,
    names: NodeNames,
    /// It is left out if only the plot is wanted.
    gathered: Option<Gathered>,
}

impl std::fmt::Debug for Report {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Report").finish_non_exhaustive()
    }
}

impl std::fmt::Display for Report {
    /// Says how many snippets and findings there are.
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}, {}", counted(self.plot_data.counts.iter().sum(), "snippet"), self.findings.census())
    }
}

impl Report {
    /// The report on the edges and the arguments of `table`, which is a query such as `FROM persistence_table(…)`.
    /// `names` has a column of the nodes' ids and one of their names.
    ///
    /// # Errors
    /// If `table` is another query, or its edges cannot be read.
    pub async fn of(session: &Session, table: &DataFrame, names: Option<DataFrame>) -> Result<Self> {
        let table = persistence_table_of(table.logical_plan())?;
        let mut names_table = None;
        if let Some(names) = names {
            let schema = Arc::clone(names.schema().inner());
            let batches = names.collect().await?;
            names_table = Some(concat_batches(batches.first().map_or(&schema, RecordBatch::schema_ref), &batches)?);
        }
        Self::gather(&session.query(), ReportSpec::of(&table), &table, names_table, true).await
    }

    async fn gather(
        query: &Query,
        spec: ReportSpec,
        table: &PersistenceProvider,
        names_table: Option<RecordBatch>,
        wants_page: bool,
    ) -> Result<Self> {
        let mut snippets = table.snippets.as_ref().clone();
        snippets.spec.first_pass = Some(FirstPass::new(snippets.spec.dictionary()).into());
        let table = PersistenceProvider { snippets: snippets.clone().into(), ..table.clone() };
        let table = query.read_table(Arc::new(table))?.select_columns(&TABLE_COLUMNS)?;
        let findings = ReportFindings::gather(query, &snippets).await?;
        let mut plot_data = PlotData::gather(table.execute_stream().await?, Some(&findings)).await?;
        if let Some(failure) = &findings.failure {
            query.monitor.warn(&format!("the report has no findings, since the tests failed: {failure}"));
        }
        let mut names = NodeNames::default();
        if let Some(table) = names_table {
            let shown: Vec<&str> = plot_data.points.iter().map(|point| point.snippet.as_str()).collect();
            names =
                NodeNames::find(&table, spec.names.as_deref().unwrap_or("the table"), &shown, query.monitor.as_ref())?;
            for point in &mut plot_data.points {
                point.label = names.label(&point.snippet);
            }
        }
        let gathered = if wants_page { Some(timelines::gather(query, &snippets, &plot_data).await?) } else { None };
        Ok(Self { spec, findings, plot_data, names, gathered })
    }

    /// The report as one page, which needs no other file.
    ///
    /// # Errors
    /// If a time cannot be shown.
    pub fn html(&self) -> Result<String> {
        let gathered = self.gathered.as_ref().ok_or_else(|| internal_datafusion_err!("the report has no timelines"))?;
        page::page(&self.spec, &self.findings, &self.plot_data, gathered, &self.names)
    }

    /// Saves the page as `.html`, or the plot alone as `.svg` or `.png`.
    ///
    /// # Errors
    /// If the path ends otherwise, or the file cannot be written.
    pub fn save(&self, path: &Path) -> Result<()> {
        let svg = || plot::svg(&self.plot_data, Some(&self.spec.title));
        match Form::of(path)? {
            Form::Html => save(path, self.html()?.as_bytes()),
            Form::Svg => save(path, svg().as_bytes()),
            Form::Png => save(path, &plot::png(&svg())?),
        }
    }
}

/// Writes a page or a picture to each of `outputs`. Returns what to tell the user.
pub async fn write(query: &Query, spec: ReportSpec, outputs: &[PathBuf]) -> Result<String> {
    let forms = outputs.iter().map(|path| Form::of(path)).collect::<Result<Vec<_>>>()?;
    let mut names_table = None;
    if let Some(path) = &spec.names {
        names_table = Some(query.fetch(&format!("SELECT * FROM {}", quoted(path))).await?);
    }
    let table = persistence_table_of(query.sql(&spec.table()).await?.logical_plan())?;
    let report = Report::gather(query, spec, &table, names_table, forms.contains(&Form::Html)).await?;
    for path in outputs {
        report.save(path)?;
    }
    let names: Vec<_> = outputs.iter().map(|path| path.display().to_string()).collect();
    Ok(format!("Wrote {}: {report}", names.join(" and ")))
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
