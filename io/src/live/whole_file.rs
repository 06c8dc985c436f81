//! Reads a watched file that is no lines of text, such as Parquet. It can only be read from its start.

use std::sync::Arc;

use perennial_core::time::clock::ALL_TIME;

use super::gathering::Gathering;
use super::position::{LivePosition, RowOffset};
use super::source::LiveRows;
use crate::error::Result;
use crate::options::ReadOptions;
use crate::reporter::{Reporter, Silent};
use crate::source::{ReadRequest, Source};
use crate::storage::archive::inputs_in;
use crate::storage::file::StoredFile;
use crate::table::files::Files;

/// How many of a file's first bytes are hashed to recognise it again. It is a round value that is cheap to read.
const HEAD_BYTES: u64 = 4096;

fn head_of(file: &StoredFile, bytes: u64) -> std::io::Result<(u64, [u8; 32])> {
    file.read_range(0..bytes).map(|head| (bytes, *blake3::hash(&head).as_bytes()))
}

/// The offset in rows of the file that had this name and began as `file` does, with its number.
pub fn known_by_name(file: &StoredFile, position: &LivePosition) -> Option<(usize, RowOffset)> {
    // The first version of the checkpoint has names without their folder.
    let has_name = |offset: &RowOffset| std::path::Path::new(&file.name).ends_with(&offset.name);
    let mut named = position.others.iter().filter(|(_, offset)| has_name(offset));
    named
        .find(|(_, offset)| head_of(file, offset.head.0).is_ok_and(|head| head == offset.head))
        .map(|(&id, offset)| (id, offset.clone()))
}

/// Gathers those rows of `file` that have not been read, under its name or under another.
pub fn read(
    file: StoredFile,
    options: &ReadOptions,
    gathering: &mut Gathering,
    (notes, warnings): (&dyn Reporter, &dyn Reporter),
) -> Result<()> {
    let digest = Some(*blake3::Hasher::new().update_reader(file.reader(0))?.finalize().as_bytes());
    if gathering.position.others.values().any(|offset| offset.digest == digest) {
        return Ok(());
    }
    let new = (gathering.position.others.len(), RowOffset::default());
    let (id, known) = known_by_name(&file, &gathering.position).unwrap_or(new);
    let mut offset =
        RowOffset { name: file.name.clone(), head: head_of(&file, file.bytes.min(HEAD_BYTES))?, digest: None, ..known };
    let change = |offset: &RowOffset| LivePosition { others: [(id, offset.clone())].into(), ..LivePosition::default() };
    // Each such file gets a rejects file of its own, which a warning names.
    let options = ReadOptions { skip_bad_rows: true, rejects: None, ..options.clone() };
    let files = Arc::new(Files::of(inputs_in(file, &Silent)?, options, notes)?);
    let schema = files.schema();
    let columns = (0..schema.fields().len()).filter(|&at| schema.field(at).name() != "seq" || files.has_own_seq());
    let request = ReadRequest { columns: columns.collect(), ticks: ALL_TIME, dictionaries: false, by_time: false };
    let (reading, mut passed) = (Arc::clone(&files).read(request)?, 0);
    for split in reading.splits {
        for batch in split? {
            let batch = batch?;
            passed += batch.num_rows() as u64;
            let new = passed.saturating_sub(offset.rows) as usize;
            offset.rows += new as u64;
            let rows = LiveRows {
                rows: batch.slice(batch.num_rows() - new, new),
                origin: offset.name.clone(),
                usual_lateness: 0,
            };
            gathering.add(Some(rows), change(&offset))?;
        }
    }
    (reading.finish)(warnings)?;
    gathering.skipped(files.rows_skipped().saturating_sub(offset.skipped))?;
    gathering.add(None, change(&RowOffset { skipped: files.rows_skipped(), digest, ..offset }))
}
