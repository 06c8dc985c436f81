//! The persistence table as of the latest update, written so that a reader never sees half of it.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use datafusion::common::{Result, exec_datafusion_err};
use parquet::arrow::ArrowWriter;
use parquet::file::metadata::KeyValue;
use perennial_core::aggregate::merge::MergedStates;
use perennial_core::anomaly::scorer::Scorer;
use perennial_core::graph::dictionary::EdgeKey;
use perennial_core::graph::update::Update;
use perennial_core::measure::persistence::Exponents;
use perennial_io::format::parquet::ParquetFile;
use perennial_io::storage::atomic::AtomicFile;
use perennial_io::storage::file::StoredFile;

use crate::operators::options::Spec;
use crate::operators::output::OutputPlan;
use crate::operators::persistence::rows::{self, BATCH_ROWS, Scoring};

const VERSION: (&str, &str) = ("perennial.table.version", "1");

/// Writes the persistence table of the scorer's snippets, as it will be after the updates that are `ahead`, to a Parquet
/// file, which it replaces atomically.
pub fn write(path: &Path, spec: &Spec, (stream, ahead): (&Scorer, &[Update]), exponents: Exponents) -> Result<()> {
    let later = stream.states_after(ahead.iter().copied())?;
    let first = stream.memory.extent.map(|(first, _)| first).or(ahead.first().map(|update| update.ts));
    let length = first.zip(ahead.last()).map(|(first, last)| spec.clock.units_between(first, last.ts));
    let output = OutputPlan::whole(rows::schema(&spec.ts_type, 1));
    let schema = Arc::clone(&output.schema);
    let table = rows::RowBuilder {
        scoring: Scoring { exponents: vec![exponents], output },
        spec: spec.clone(),
        length: length.unwrap_or(stream.memory.stats.elapsed),
        dictionary: Arc::clone(&stream.dictionary),
    };
    let write = || -> Result<()> {
        let draft = AtomicFile::new(path)?;
        let version = KeyValue::new(VERSION.0.into(), VERSION.1.to_owned());
        let properties = perennial_io::format::parquet_output::properties().set_key_value_metadata(Some(vec![version]));
        let options = perennial_io::format::parquet_output::options(&schema, properties);
        let mut writer = ArrowWriter::try_new_with_options(File::create(&draft.path)?, schema, options)?;
        for (snippets, is_later) in [(&stream.memory.snippets, false), (&later, true)] {
            for size in 1..=spec.options.max_size {
                let is_wanted = |key: &[EdgeKey]| key.len() == size && (is_later || later.find(key).is_none());
                let slots: Vec<usize> = snippets.slots().filter(|&slot| is_wanted(snippets.key(slot))).collect();
                for slots in slots.chunks(BATCH_ROWS) {
                    let keys = slots.iter().flat_map(|&slot| snippets.key(slot)).copied().collect();
                    let states = slots.iter().map(|&slot| snippets.values[slot]).collect();
                    writer.write(&table.batch(&MergedStates { size, keys, states }, 0)?)?;
                }
            }
        }
        writer.close()?;
        Ok(draft.commit()?)
    };
    write().map_err(|error| exec_datafusion_err!("cannot write the snapshot {}: {}", path.display(), error.message()))
}

/// Whether a watch wrote this file.
pub fn is_snapshot(path: &Path) -> bool {
    let file = StoredFile::local(path, true).ok().and_then(|file| ParquetFile::open(file).ok());
    file.is_some_and(|file| file.annotation(VERSION.0).is_some())
}
