//! Recognising input that a store already holds, whatever its name or compression.

use std::io::{self, BufRead, BufReader, Read};

use serde::{Deserialize, Serialize};

use crate::error::{IoError, Result};
use crate::format::text::layout::is_comment;
use crate::storage::unpack::{Input, unreadable};

/// The record of an input file whose rows a store holds.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct IngestedFile {
    /// The file's name, without its folder.
    pub name: String,
    /// The length of the file's content, uncompressed.
    pub bytes: u64,
    /// The BLAKE3 hash of the uncompressed content, in hexadecimal.
    pub blake3: String,
    /// The `key=value` folders that gave the file more columns.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub partitions: String,
}

impl IngestedFile {
    /// Reads all of `input` to make its record. It is an error if it is one of the `earlier` files with more added.
    pub fn of(input: &Input, earlier: &[Self]) -> Result<Self> {
        let failed = |error: io::Error| unreadable(&input.name, &error);
        let name = input.name.rsplit(['/', '\\']).next().unwrap_or_default().to_owned();
        let partitions = input
            .file
            .origin
            .partitions
            .iter()
            .map(|(key, value)| format!("{key}={}/", value.as_deref().unwrap_or_default()))
            .collect();
        let mut record = Self { name, bytes: 0, blake3: String::new(), partitions };
        let mut shorter: Vec<&Self> =
            earlier.iter().filter(|earlier| earlier.bytes > 0 && earlier.is_beside(&record)).collect();
        shorter.sort_by_key(|earlier| earlier.bytes);

        let (mut content, mut hasher, mut start) = (input.content()?, blake3::Hasher::new(), None);
        for earlier in shorter {
            hasher.update_reader(content.by_ref().take(earlier.bytes - hasher.count())).map_err(failed)?;
            if hasher.finalize().to_hex().as_str() == earlier.blake3 {
                start = Some(earlier);
            }
        }
        hasher.update_reader(content).map_err(failed)?;
        (record.bytes, record.blake3) = (hasher.count(), hasher.finalize().to_hex().to_string());
        match start {
            Some(start) if start.bytes < record.bytes && has_rows(input, start.bytes)? => {
                Err(IoError::Failed(format!(
                    "{} has grown since the store took it as {}, so its first {} bytes would be counted twice; append only \
      the new rows, or ingest anew with --overwrite and without the shorter file",
                    input.name, start.name, start.bytes
                )))
            }
            _ => Ok(record),
        }
    }

    /// Whether both files are in the same `key=value` folders, as far as is known.
    fn is_beside(&self, other: &Self) -> bool {
        self.partitions == other.partitions || self.partitions.is_empty() || other.partitions.is_empty()
    }

    /// Finds the earlier file that has the same content as this one.
    pub fn repeat_of<'a>(&self, earlier: &'a [Self]) -> Option<&'a Self> {
        earlier.iter().find(|earlier| earlier.blake3 == self.blake3 && earlier.is_beside(self))
    }
}

/// Whether the first `bytes` of an input hold more than a header, with which any file of the same kind starts.
fn has_rows(input: &Input, bytes: u64) -> Result<bool> {
    for line in BufReader::new(input.content()?.take(bytes)).split(b'\n') {
        let line = line.map_err(|error| unreadable(&input.name, &error))?;
        let text = String::from_utf8_lossy(&line).replace('\0', "");
        if !is_comment(text.as_bytes())
            && text
                .split(|letter: char| !letter.is_alphanumeric() && letter != '_')
                .any(|word| word.starts_with(char::is_numeric))
        {
            return Ok(true);
        }
    }
    Ok(false)
}
