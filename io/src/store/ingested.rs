//! Recognising input that a store already holds, whatever its name or compression.

use std::io::{self, Read};

use serde::{Deserialize, Serialize};

use crate::error::{IoError, Result};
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
}

impl IngestedFile {
    /// Reads all of `input` to make its record.
    pub fn of(input: &Input) -> Result<Self> {
        Self::of_start(input, u64::MAX)
    }

    fn of_start(input: &Input, most_bytes: u64) -> Result<Self> {
        let mut hasher = blake3::Hasher::new();
        hasher
            .update_reader(input.content()?.take(most_bytes))
            .map_err(|error: io::Error| unreadable(&input.name, &error))?;
        let name = input.name.rsplit(['/', '\\']).next().unwrap_or_default().to_owned();
        Ok(Self { name, bytes: hasher.count(), blake3: hasher.finalize().to_hex().to_string() })
    }

    /// Finds the earlier file that has the same content as this one, which was read from `input`. It is an error if
    /// this one is an earlier file of the same name with more added.
    pub fn repeat_of<'a>(&self, input: &Input, earlier: &'a [Self]) -> Result<Option<&'a Self>> {
        if let Some(same) = earlier.iter().find(|earlier| earlier.blake3 == self.blake3) {
            return Ok(Some(same));
        }
        for shorter in
            earlier.iter().filter(|earlier| earlier.name == self.name && (1..self.bytes).contains(&earlier.bytes))
        {
            if Self::of_start(input, shorter.bytes)? == *shorter {
                return Err(IoError::Failed(format!(
                    "{} has grown since the store took it, so its first {} bytes would be counted twice; append only \
                     the new rows, or ingest everything anew with --overwrite",
                    input.name, shorter.bytes
                )));
            }
        }
        Ok(None)
    }
}
