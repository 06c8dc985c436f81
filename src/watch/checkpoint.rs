//! The checkpoint file. docs/formats.md describes it.
//!
//! The body is these types and all that they hold, field by field. Changing any of them makes a new
//! version, and the old one must still load.

use std::collections::BTreeMap;
use std::path::Path;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use perennial_core::anomaly::scorer::Memory;
use perennial_core::graph::translate::SavedVocabulary;
use perennial_core::graph::update::Update;
use perennial_io::live::source::Mark;
use perennial_io::storage::atomic::write_whole;
use serde::{Deserialize, Serialize};

use super::intake::Piped;
use super::reorder::Front;

const MAGIC: &[u8] = b"perennial checkpoint\n";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    /// Each flag that affects a score, with its value.
    pub(super) flags: Vec<(String, String)>,
    pub(super) record: Record,
    /// The rows held back for stragglers, as an Arrow stream. It also gives the stream's columns.
    pub(super) waiting: Vec<u8>,
    pub(super) front: Front,
    pub(super) vocabulary: SavedVocabulary,
    pub(super) memory: Memory,
    pub(super) window: Vec<Update>,
}

/// What has been read, and what became of it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Record {
    pub(super) piped: Piped,
    pub files: BTreeMap<String, Mark>,
    pub(super) alerts: u64,
    pub(super) late: u64,
    pub(super) bad: u64,
    pub(super) at_hubs: u64,
    pub(super) dropped: u64,
}

impl Checkpoint {
    pub fn write(&self, path: &Path) -> Result<()> {
        let failed = |error: &dyn std::fmt::Display| {
            exec_datafusion_err!("cannot write the checkpoint {}: {error}", path.display())
        };
        let fields = postcard::to_stdvec(self).map_err(|error| failed(&error))?;
        let body = zstd::encode_all(&fields[..], 1).map_err(|error| failed(&error))?;
        let content = [MAGIC, &VERSION.to_le_bytes(), blake3::hash(&body).as_bytes(), &body].concat();
        write_whole(path, &content).map_err(|error| failed(&error))
    }

    /// `None` if there is no such file.
    pub fn read(path: &Path, flags: &[(String, String)]) -> Result<Option<Self>> {
        let name = path.display();
        let refused = |why: &str| {
            exec_datafusion_err!("{name} {why}. It is left as it is; to start afresh, name another --checkpoint")
        };
        let content = match std::fs::read(path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
            content => content.map_err(|error| refused(&format!("cannot be read ({error})")))?,
        };
        let rest = content.strip_prefix(MAGIC).ok_or_else(|| refused("is no checkpoint, or is damaged"))?;
        let (version, rest) = rest.split_first_chunk().ok_or_else(|| refused("is damaged"))?;
        let version = u32::from_le_bytes(*version);
        if version != VERSION {
            return exec_err!(
                "{name} is a checkpoint of version {version}, and this release reads up to {VERSION}; upgrade perennial"
            );
        }
        let body = rest.split_first_chunk().filter(|(digest, body)| blake3::hash(body).as_bytes() == *digest);
        let fields = body.and_then(|(_, body)| zstd::decode_all(body).ok());
        let checkpoint: Self =
            fields.and_then(|fields| postcard::from_bytes(&fields).ok()).ok_or_else(|| refused("is damaged"))?;
        for (flag, then) in &checkpoint.flags {
            if let Some((_, now)) = flags.iter().find(|(name, now)| name == flag && now != then) {
                return Err(refused(&format!("does not match: it was made with --{flag} {then}, not {now}")));
            }
        }
        Ok(Some(checkpoint))
    }
}
