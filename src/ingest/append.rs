//! Adding sorted rows to a store that has some.

use std::path::PathBuf;
use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{ident, lit};
use perennial_core::time::clock::{Clock, Tick};
use perennial_io::format::file_format::FileFormat;
use perennial_io::format::parquet::ParquetFile;
use perennial_io::options::{ReadMode, ReadOptions};
use perennial_io::reporter::{Reporter, Silent};
use perennial_io::source::Source;
use perennial_io::storage::file::StoredFile;
use perennial_io::storage::unpack::Input;
use perennial_io::store::part::{Provenance, ingested_in};
use perennial_io::store::writer::StoreWriter;
use perennial_io::table::files::Files;
use perennial_io::table::node_names::mix_ids_and_names;

use super::parts::{by_time_and_seq, table, write_parts};
use crate::sql::query::Query;

/// The first and last time in a part, unless it is empty.
fn extent(part: &ParquetFile) -> Option<(Tick, Tick)> {
    let clock = Clock::of(part.schema().field(0).data_type())?;
    let [least, greatest] = part.extremes(0)?.map(|times| clock.ticks(&times).ok());
    Some((*least?.first()?, *greatest?.last()?))
}

fn rows_in(parts: &[ParquetFile]) -> u64 {
    parts.iter().map(ParquetFile::rows).sum()
}

fn as_one_table(old: &[ParquetFile], new: &[ParquetFile], reporter: &dyn Reporter) -> Result<Arc<Files>> {
    let inputs = old.iter().chain(new).map(|part| Input::whole(part.file.clone())).collect();
    Ok(Arc::new(Files::of(inputs, ReadOptions { mode: ReadMode::EdgesAsGiven, ..ReadOptions::default() }, reporter)?))
}

/// Adds the rows in `drafts`, which messages call `label`. If they reach a little way back into the store, or widen its
/// columns, they are merged with the parts concerned, so that the store stays in order and of one schema.
pub async fn append(
    query: &Query,
    mut writer: StoreWriter,
    drafts: &[PathBuf],
    label: &str,
    mut provenance: Provenance,
) -> Result<()> {
    let reporter = query.monitor.as_ref();
    let old: Vec<ParquetFile> = writer.parts.iter().map(|(_, part)| part.clone()).collect();
    let open = |draft: &PathBuf| Ok(ParquetFile::open(StoredFile::local(draft, false)?.named(label.into()))?);
    let new = drafts.iter().map(open).collect::<Result<Vec<_>>>()?;
    if old.last().is_some_and(|last| mix_ids_and_names(last, &new[0])) {
        return exec_err!(
            "of the store and {label}, one has ids for its nodes and the other names, so one node would count as two; choose matching columns with --src and --dst, or use another store"
        );
    }
    let schema = as_one_table(&old, &new, reporter)?.schema();
    let columns = |schema: &Schema| {
        schema.fields().iter().map(|field| (field.name().clone(), field.data_type().clone())).collect::<Vec<_>>()
    };
    let fits = |part: &ParquetFile| columns(part.schema()) == columns(&schema);
    let has_same_clock = new[0].schema().field(0).data_type() == schema.field(0).data_type();
    let start = if has_same_clock { extent(&new[0]).map_or(Tick::MAX, |(first, _)| first) } else { Tick::MIN };
    let mut kept =
        old.iter().take_while(|part| fits(part) && extent(part).is_none_or(|(_, last)| last <= start)).count();
    // The last part is seldom full, so an overlap near the end may reach into two.
    let most_rewritten = 2 * query.exec().tuning().part_rows as u64 + rows_in(&new);
    if old.iter().all(fits) && rows_in(&old[kept..]) > most_rewritten {
        kept = old.len();
        reporter.note(
            "the new rows reach far back into the store, so they are kept in parts of their own; if queries are then \
             slower, ingest the store into a new folder",
        );
    }
    if kept == old.len() && fits(&new[0]) {
        return Ok(writer.commit(kept, drafts, reporter)?);
    }
    provenance.ingested.splice(..0, old[kept..].iter().map(ingested_in).collect::<Result<Vec<_>, _>>()?.concat());
    // The last part that is kept gives the table all the store's columns.
    let (concerned, first_seq) = (as_one_table(&old[kept.saturating_sub(1)..], &new, &Silent)?, rows_in(&old[..kept]));
    let rows = table(query, &concerned)?.filter(ident("seq").gt_eq(lit(first_seq as i64)))?;
    let (merged, _) = write_parts(query, by_time_and_seq(rows).await?, first_seq, provenance, &mut writer).await?;
    Ok(writer.commit(kept, &merged, reporter)?)
}
