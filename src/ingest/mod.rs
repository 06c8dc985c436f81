//! `perennial ingest`: files as published, into a store.

mod append;
mod parts;
pub mod summary;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::ident;
use indicatif::HumanCount;
use perennial_io::error::IoError;
use perennial_io::format::parquet::ParquetFile;
use perennial_io::message::counted;
use perennial_io::options::{ReadMode, ReadOptions};
use perennial_io::reporter::{Reporter, Silent};
use perennial_io::source::Source;
use perennial_io::storage::archive::inputs_in_all;
use perennial_io::storage::file::StoredFile;
use perennial_io::storage::locate::locate;
use perennial_io::storage::unpack::Input;
use perennial_io::store::ingested::IngestedFile;
use perennial_io::store::part::{Provenance, ingested_in};
use perennial_io::store::remembered::{meaning_of, with_remembered};
use perennial_io::store::writer::StoreWriter;
use perennial_io::table::files::Files;

use crate::scan::table::SourceTable;
use crate::sql::query::Query;
use append::append;
use parts::{by_time_and_arrival, by_time_and_seq, table, write_parts};

/// What to do with a store that already exists: `Create` refuses it, `Append` adds to it and `Overwrite` replaces it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Create,
    Append,
    Overwrite,
}

/// What an ingest has done to a store.
#[derive(Debug, Clone, Copy)]
pub struct Ingested {
    /// The number of updates added, or `None` if the store had all the files.
    pub added: Option<u64>,
    skipped: u64,
}

/// Reads the files that `options` names into the sorted Parquet store at `store`. After an error it is unchanged.
pub async fn ingest(query: &Query, mut options: ReadOptions, store: &Path, mode: Mode) -> Result<Ingested> {
    if store.to_string_lossy().contains("://") {
        return exec_err!("a store is written to a local folder; ingest there, and then upload the folder");
    }
    let reporter = query.monitor.as_ref();
    let located = locate(&options.paths, reporter)?;
    let mut folder = StoreWriter::lock(store)?;
    if mode == Mode::Create && !folder.parts.is_empty() {
        return exec_err!(
            "{} already exists as a store; pass --append to add to it, or --overwrite to replace it",
            store.display()
        );
    }
    let parts: Vec<ParquetFile> =
        folder.parts.iter().filter(|_| mode == Mode::Append).map(|(_, part)| part.clone()).collect();
    let (inputs, ingested) = new_inputs(located, &parts, store, reporter)?;
    if inputs.is_empty() {
        return Ok(Ingested { added: None, skipped: 0 });
    }
    if options.skip_bad_rows && options.rejects.is_none() {
        options.rejects = Some(unused_rejects_path(store).display().to_string());
    }
    let (files, options) = open(inputs, options, parts.last(), reporter)?;
    let (files, provenance) = (Arc::new(files), Provenance { ingested, options });
    let rows = table(query, &files)?;
    let rows = if files.has_own_seq() {
        by_time_and_seq(rows.with_column("seq_original", ident("seq"))?).await?
    } else {
        by_time_and_arrival(rows, query.exec()).await?
    };
    let rows_before = parts.iter().map(ParquetFile::rows).sum();
    let (drafts, added) = write_parts(query, rows, rows_before, provenance.clone(), &mut folder).await?;
    if parts.is_empty() {
        folder.commit(0, &drafts, reporter)?;
    } else {
        append(query, folder, &drafts, &files.label(), provenance).await?;
    }
    Ok(Ingested { added: Some(added), skipped: files.rows_skipped() })
}

/// Opens the inputs with the `given` options, and with those of the store whose last part is `last_part`.
fn open(
    inputs: Vec<Input>,
    given: ReadOptions,
    last_part: Option<&ParquetFile>,
    reporter: &dyn Reporter,
) -> Result<(Files, ReadOptions)> {
    let options = last_part.map_or(Ok(given.clone()), |part| with_remembered(&given, part))?;
    let reused = meaning_of(&options).into_iter().filter(|(name, _)| !meaning_of(&given).contains_key(name));
    let reused: Vec<String> = reused.map(|(name, value)| format!("{name} = {value}")).collect();
    if !reused.is_empty() {
        reporter.note(&format!("reading with the store's options: {}", reused.join(", ")));
    }
    let by_usual_names = ReadOptions { ts: given.ts, src: given.src, dst: given.dst, ..options.clone() };
    let files = match Files::of(inputs.clone(), options.clone(), reporter) {
        // A publisher may have renamed the columns since. The note on reading says which were found.
        Err(error @ (IoError::Invalid(_) | IoError::NoEdges(_))) if by_usual_names != options => {
            Files::of(inputs, by_usual_names, reporter).map_err(|_| error)?
        }
        files => files?,
    };
    Ok((files, options))
}

/// The inputs that the store has not yet ingested, each with the record by which a repeat of it will be known.
fn new_inputs(
    mut located: Vec<StoredFile>,
    parts: &[ParquetFile],
    store: &Path,
    reporter: &dyn Reporter,
) -> Result<(Vec<Input>, Vec<IngestedFile>)> {
    let mut known = parts.iter().map(ingested_in).collect::<Result<Vec<_>, _>>()?.concat();
    let before = known.len();
    let is_in_store = |file: &StoredFile| {
        store
            .canonicalize()
            .is_ok_and(|store| Path::new(&file.name).canonicalize().is_ok_and(|file| file.starts_with(store)))
    };
    for file in located.extract_if(.., |file| !parts.is_empty() && is_in_store(file)) {
        reporter.note(&format!("skipped {}, which is already part of the store", file.name));
    }
    let mut found: Vec<(usize, Input)> = inputs_in_all(&located, reporter)?.into_iter().enumerate().collect();
    // A file that has grown is recognised only after its shorter self.
    found.sort_by_key(|(_, input)| input.file.bytes);
    let mut inputs = Vec::new();
    for (place, input) in found {
        let ingested = IngestedFile::of(&input, &known)?;
        if let Some(same) = ingested.repeat_of(&known) {
            reporter.note(&format!("skipped {}, which was already taken as {}", input.name, same.name));
            continue;
        }
        known.push(ingested);
        inputs.push((place, input));
    }
    inputs.sort_by_key(|(place, _)| *place);
    Ok((inputs.into_iter().map(|(_, input)| input).collect(), known.split_off(before)))
}

fn unused_rejects_path(store: &Path) -> PathBuf {
    let store = std::path::absolute(store).unwrap_or_else(|_| store.into());
    let name = store.file_name().unwrap_or_default().to_string_lossy();
    let numbered = |number| {
        store.with_file_name(if number == 1 {
            format!("{name}.rejects.csv")
        } else {
            format!("{name}.{number}.rejects.csv")
        })
    };
    (1..u32::MAX).map(numbered).find(|path| !path.exists()).unwrap_or_else(|| numbered(1))
}

/// Words what an ingest has done, and what the store now holds.
pub async fn describe(query: &Query, store: &Path, Ingested { added, skipped }: Ingested) -> Result<String> {
    let Some(added) = added else { return Ok(format!("Nothing new: {} is unchanged.", store.display())) };
    let files = Files::open(ReadOptions::new(&store.to_string_lossy(), ReadMode::Mining), &Silent)?;
    query.context.register_table("store", Arc::new(SourceTable(Arc::new(files))))?;
    let summary = crate::ingest::summary::Summary::of(query, "store", "").await?;
    let lines = summary.lines().into_iter().chain([("rows skipped", HumanCount(skipped).to_string())]);
    let lines: String = lines.map(|(name, value)| format!("\n  {name:<13} {value}")).collect();
    Ok(format!("Added {} to {}, which now holds:{lines}", counted(added, "update"), store.display()))
}
