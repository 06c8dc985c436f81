//! `COPY … TO`. The output is written aside and then moved into place, so a failure leaves the old file whole.

pub mod options;
mod text;

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, UInt64Array};
use arrow::datatypes::FieldRef;
use arrow::datatypes::UInt64Type;
use datafusion::common::{Column, TableReference};
use datafusion::common::{Result, exec_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, cast};
use datafusion::prelude::{DataFrame, SessionContext};
use perennial_io::format::parquet_output;
use perennial_io::storage::atomic::AtomicFile;
use perennial_io::storage::s3;

use crate::runtime::context::ExecContext;
use crate::runtime::monitor::QueryMonitor;
use crate::runtime::parquet;
use datafusion::common::DataFusionError;
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::DmlStatement;
use perennial_io::storage::atomic::folder_of;
use perennial_io::storage::protect::check_outside_stores;
use text::TextFormat;

/// Runs a `COPY … TO` a local path or S3, and returns one row with the count of rows written.
pub async fn copy(state: SessionState, mut copy: CopyTo) -> Result<DataFrame> {
    if copy.file_type.get_ext() == "parquet" {
        copy.input = in_parquet_types(&copy.input)?.into();
    }
    let target = copy.output_url.strip_prefix("file://").unwrap_or(&copy.output_url).to_owned();
    let failed = |error: std::io::Error| exec_datafusion_err!("cannot write {target}: {error}");
    let is_remote = target.starts_with(s3::SCHEME);
    if is_remote {
        s3::split(&target).map_err(|error| exec_datafusion_err!("cannot write to that S3 path: {error}"))?;
    } else if let Some((scheme, _)) = target.split_once("://") {
        return plan_err!("cannot write to {scheme}:// paths; use a local or s3:// path");
    }
    let is_folder = target.ends_with('/') || !copy.partition_by.is_empty() || Path::new(&target).is_dir();
    let rows = match (is_folder, is_remote) {
        (true, true) => return plan_err!("COPY to S3 writes one object; name it, as in s3://bucket/result.parquet"),
        (true, false) => {
            check_outside_stores(target.as_ref()).map_err(failed)?;
            if Path::new(&target).read_dir().is_ok_and(|mut files| files.next().is_some()) {
                let warning =
                    format!("{target} already has files, and COPY adds to them; empty it first to replace them");
                QueryMonitor::of(state.config_options()).warn_once(&warning);
            }
            write_through_datafusion(&state, copy).await.map_err(|error| with_cause(error, target.as_ref(), &target))?
        }
        (false, true) => {
            let folder = tempfile::tempdir().map_err(failed)?;
            let path = folder.path().join("object");
            let rows = write_file(&state, copy, &path, &target).await?;
            s3::upload(&path, &target).map(|()| rows).map_err(failed)?
        }
        (false, false) => {
            let home = target.strip_prefix("~/").zip(dirs::home_dir()).map(|(rest, home)| home.join(rest));
            let draft = AtomicFile::new(home.as_deref().unwrap_or(target.as_ref())).map_err(failed)?;
            let rows = write_file(&state, copy, &draft.path, &target).await?;
            draft.commit().map(|()| rows).map_err(failed)?
        }
    };
    SessionContext::new_with_state(state)
        .read_batch(RecordBatch::try_from_iter([("count", Arc::new(UInt64Array::from(vec![rows])) as _)])?)
}

async fn write_file(state: &SessionState, mut copy: CopyTo, path: &Path, target: &str) -> Result<u64> {
    let failed = |error: &dyn std::fmt::Display| exec_datafusion_err!("cannot write {target}: {error}");
    if let Some(format) = TextFormat::new(&copy.file_type.get_ext(), &copy.options) {
        let batches = DataFrame::new(state.clone(), copy.input.as_ref().clone()).execute_stream().await?;
        let (file, exec) = (
            File::create(path).map_err(|error| failed(&error))?,
            ExecContext::new(state.task_ctx(), Default::default(), 0),
        );
        return format.write(file, batches, &exec, |error| failed(&error)).await;
    }
    if copy.file_type.get_ext() == "parquet" && copy.options.is_empty() {
        let batches = DataFrame::new(state.clone(), copy.input.as_ref().clone()).execute_stream().await?;
        let file = File::create(path).map_err(|error| failed(&error))?;
        let written = parquet::write(
            file,
            batches.schema(),
            batches,
            parquet_output::properties(),
            &ExecContext::new(state.task_ctx(), Default::default(), 0),
        )
        .await;
        return written.map_err(
            |error| {
                if matches!(error, DataFusionError::ParquetError(_)) { failed(&error) } else { error }
            },
        );
    }
    // DataFusion takes a path without an extension for a folder, and reads a plain path as a glob.
    let named = std::path::absolute(path.with_file_name("draft.out"))?;
    copy.output_url = url::Url::from_file_path(&named).map_err(|()| failed(&"it is no local path"))?.into();
    let rows =
        write_through_datafusion(state, copy).await.map_err(|error| with_cause(error, folder_of(path), target))?;
    std::fs::rename(named, path).map(|()| rows).map_err(|error| failed(&error))
}

/// `rows` without the types that Parquet lacks, which other readers would take for plain integers.
fn in_parquet_types(rows: &LogicalPlan) -> Result<LogicalPlan> {
    let column = |(qualifier, field): (Option<&TableReference>, &FieldRef)| {
        let (column, stored) =
            (Expr::Column(Column::from((qualifier, field))), parquet_output::storable(field.data_type()));
        if stored == *field.data_type() {
            column
        } else {
            cast(column, stored).alias_qualified(qualifier.cloned(), field.name())
        }
    };
    LogicalPlanBuilder::from(rows.clone()).project(rows.schema().iter().map(column))?.build()
}

async fn write_through_datafusion(state: &SessionState, mut copy: CopyTo) -> Result<u64> {
    if copy.file_type.get_ext() == "csv" {
        // Its writer cannot quote just the odd names, such as NULL.
        copy.options.entry("format.quote_style".into()).or_insert_with(|| "NonNumeric".into());
    }
    let counts = DataFrame::new(state.clone(), LogicalPlan::Copy(copy)).collect().await?;
    Ok(counts.iter().flat_map(|batch| batch.column(0).as_primitive::<UInt64Type>().values()).sum())
}

/// Refuses an `INSERT` into an external table whose files lie in a store.
pub fn check_insert(insert: &DmlStatement) -> Result<()> {
    let table = source_as_provider(&insert.target).ok();
    let paths =
        table.iter().filter_map(|table| table.downcast_ref::<ListingTable>()).flat_map(ListingTable::table_paths);
    for path in paths.filter_map(|path| path.get_url().to_file_path().ok()) {
        check_outside_stores(&path)
            .map_err(|error| exec_datafusion_err!("cannot write {}: {error}", path.display()))?;
    }
    Ok(())
}

/// DataFusion's writers may drop the system's error, so a trial write into the same folder looks for it again.
fn with_cause(error: DataFusionError, folder: &Path, target: &str) -> DataFusionError {
    /// This is more than DataFusion writes at once.
    const TRIAL_BYTES: usize = 16 << 20;
    let folder = folder.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new("."));
    match tempfile::tempfile_in(folder).and_then(|mut file| file.write_all(&vec![1; TRIAL_BYTES])) {
        Ok(()) => error,
        Err(cause) => exec_datafusion_err!("cannot write {target}: {cause} ({})", error.find_root().message()),
    }
}
