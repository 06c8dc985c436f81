//! Arrow IPC files and streams. Each is copied to a temporary Parquet file, and read as that.

use std::io::{self, Read};

use arrow::array::RecordBatchReader;
use arrow::ipc::reader::{FileReader, StreamReader};
use arrow::ipc::{root_as_footer, root_as_message};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;

use crate::error::{IoError, Result};
use crate::storage::archive::MAX_UNPACKED_BYTES;
use crate::storage::file::StoredFile;

const FILE_MARK: &[u8] = b"ARROW1";
const MESSAGE_MARK: &[u8] = &[0xff; 4];
/// The most that one batch may unpack to. It is a round value, checked first as the decoder allocates what a file says.
const MAX_BATCH_BYTES: u64 = 4 << 30;

/// Whether content that starts so is Arrow's.
pub fn is_arrow(start: &[u8]) -> bool {
    start.starts_with(FILE_MARK) || start.starts_with(MESSAGE_MARK)
}

/// Copies the batches of `file` to a temporary Parquet file of the same name.
pub fn as_parquet(file: &StoredFile) -> Result<StoredFile> {
    let is_file = file.read_range(0..file.bytes.min(6))? == FILE_MARK;
    let (mut unpacked, mut offset) = (0, 0);
    let batches: Box<dyn RecordBatchReader> = if is_file {
        for offset in block_offsets(file)? {
            check_message(file, offset, &mut unpacked)?;
        }
        Box::new(FileReader::try_new(file.reader(0), None)?)
    } else {
        while offset < file.bytes
            && let Some(next) = check_message(file, offset, &mut unpacked)?
        {
            offset = next;
        }
        Box::new(StreamReader::try_new(file.reader(0), None)?)
    };
    // Small row groups bound the writer's memory, and can be decoded side by side.
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(128 << 10)).build();
    let mut writer = ArrowWriter::try_new(tempfile::tempfile()?, batches.schema(), Some(properties))?;
    for batch in batches {
        writer.write(&batch?)?;
    }
    Ok(StoredFile::temporary(file.name.clone(), writer.into_inner()?)?)
}

fn bytes_at<const N: usize>(file: &StoredFile, offset: u64) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    file.read_range(offset..offset.saturating_add(N as u64))?.as_ref().read_exact(&mut bytes)?;
    Ok(bytes)
}

fn damaged() -> IoError {
    IoError::Failed("its lengths do not fit".into())
}

/// Where each batch and dictionary starts, by a file's footer.
fn block_offsets(file: &StoredFile) -> Result<Vec<u64>> {
    let end = file.bytes.checked_sub(10).ok_or_else(damaged)?;
    let footer =
        file.read_range(end.checked_sub(u32::from_le_bytes(bytes_at(file, end)?).into()).ok_or_else(damaged)?..end)?;
    let footer = root_as_footer(&footer).map_err(|_| damaged())?;
    let blocks = [footer.dictionaries(), footer.recordBatches()].into_iter().flatten().flatten();
    let fits = |length: i64| u64::try_from(length).ok().filter(|length| *length <= file.bytes);
    blocks
        .map(|block| {
            fits(block.bodyLength())
                .and(fits(block.metaDataLength().into()))
                .and(fits(block.offset()))
                .ok_or_else(damaged)
        })
        .collect()
}

/// Adds what the message at `offset` unpacks to, and fails past a limit. Returns where the next starts, if one may.
fn check_message(file: &StoredFile, offset: u64, unpacked: &mut u64) -> Result<Option<u64>> {
    let offset = offset + if bytes_at::<4>(file, offset)? == MESSAGE_MARK { 4 } else { 0 };
    let length = u64::from(u32::from_le_bytes(bytes_at(file, offset)?));
    if length == 0 {
        return Ok(None);
    }
    let body = offset + 4 + length;
    let header = file.read_range(offset + 4..body)?;
    let message = root_as_message(&header).map_err(|_| damaged())?;
    let mut bytes =
        u64::try_from(message.bodyLength()).ok().filter(|bytes| *bytes <= file.bytes - body).ok_or_else(damaged)?;
    let next = body + bytes;
    let batch = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data());
    // A compressed buffer starts with its unpacked length.
    for buffer in batch
        .filter(|batch| batch.compression().is_some())
        .and_then(|batch| batch.buffers())
        .into_iter()
        .flatten()
        .filter(|buffer| buffer.length() > 0)
    {
        let length = i64::from_le_bytes(bytes_at(file, body.saturating_add(buffer.offset() as u64))?);
        bytes = bytes.saturating_add(length.max(0) as u64);
    }
    *unpacked = unpacked.saturating_add(bytes);
    if bytes > MAX_BATCH_BYTES || *unpacked > MAX_UNPACKED_BYTES {
        return Err(IoError::Failed(format!(
            "it is past the limit of {} GiB a batch or {} GiB in all; save it as Parquet",
            MAX_BATCH_BYTES >> 30,
            MAX_UNPACKED_BYTES >> 30
        )));
    }
    Ok(Some(next))
}
