//! The `report` command's flags, and the SQL that they stand for.

use std::path::Path;
use std::path::PathBuf;

use clap::Args;
use perennial_core::measure::persistence::Exponents;
use perennial_io::options::ReadOptions;
use perennial_io::reporter::Silent;
use perennial_io::storage::locate::locate;
use perennial_io::storage::protect::is_same_file;

use super::failure::Failure;
use super::measure::Measure;
use super::table_flag::table;
use crate::operators::options::{SnippetOptions, View};
use crate::report::queries::{ReportSpec, arguments_for, quoted};
use crate::session::Session;

/// The paper's advice for plots: less weight on frequency, which has its own axis, and more on spread.
const PLOT_EXPONENTS: Exponents = Exponents::new([1.0, 0.5, 3.0]);

// The flags of `perennial report`.
#[derive(Debug, Args)]
pub struct Report {
    /// A file, folder, glob or store, or the name of a table given with -t
    #[arg(value_name = "EDGES")]
    edges: String,
    /// The report (.html), or the plot alone (.svg or .png)
    #[arg(short, long, value_name = "FILE", default_value = "report.html")]
    output: PathBuf,
    /// Save the plot alone as well (.svg or .png)
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Show the nodes by name, from a table with a column of their ids and one of names
    #[arg(long, value_name = "FILE")]
    names: Option<String>,
    /// Ignore the direction of the edges
    #[arg(long)]
    undirected: bool,
    /// Leave out what is earlier, such as 2025-11-01
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    since: Option<String>,
    /// Leave out what is later
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    until: Option<String>,
    /// Make a file, folder or glob a table (may be repeated)
    #[arg(short = 't', long = "table", value_name = "NAME=PATH", value_parser = table)]
    tables: Vec<(String, String)>,
    #[command(flatten)]
    measure: Measure,
    #[command(flatten)]
    read: ReadOptions,
}

impl Report {
    /// Writes the report, and returns the summary to print. `tables` has the names and paths given with `-t`.
    pub async fn run(self, session: Session, tables: Vec<(String, String)>) -> Result<String, Failure> {
        let path = tables
            .iter()
            .chain(&self.tables)
            .rfind(|(name, _)| *name == self.edges)
            .map_or(&self.edges, |(_, path)| path);
        let options = SnippetOptions { directed: !self.undirected, ..self.measure.snippets()? };
        if self.names.is_some() && options.view == View::Order {
            return Err(Failure::Error("--view order shows no nodes to name; leave out --names".into()));
        }
        let mut arguments = [vec![self.read.as_sql(path)], arguments_for(&options)].concat();
        for (name, time) in [("since", &self.since), ("until", &self.until)] {
            let literal =
                |time: &String| if time.parse().is_ok_and(f64::is_finite) { time.clone() } else { quoted(time) };
            if let Some(time) = time {
                arguments.push(format!("{name} => {}", literal(time)));
            }
        }
        let exponents = self.measure.exponents(PLOT_EXPONENTS);
        let report = ReportSpec { title: path.clone(), arguments, exponents, names: self.names };
        let outputs: Vec<PathBuf> = [self.output].into_iter().chain(self.plot).collect();
        for input in [path].into_iter().chain(&report.names) {
            check_not_read(&outputs, input)?;
        }
        Ok(crate::report::write(&session.query(), report, &outputs).await?)
    }
}

fn check_not_read(outputs: &[PathBuf], edges: &str) -> Result<(), Failure> {
    let mut existing = outputs.iter().filter(|output| output.exists()).peekable();
    // Looking for a pipe's files would use it up.
    let is_pipe = Path::new(edges).metadata().is_ok_and(|found| !found.is_file() && !found.is_dir());
    if existing.peek().is_none() || is_pipe || edges.contains("://") {
        return Ok(());
    }
    let inputs = locate(&[edges.into()], &Silent)?;
    match existing.find(|output| inputs.iter().any(|input| is_same_file(input.name.as_ref(), output))) {
        Some(output) => {
            Err(Failure::Error(format!("{} is an input of the report; write to another file", output.display())))
        }
        None => Ok(()),
    }
}
