//! The checkpoint file: a header that gives the version, and a body in that version's format.
//!
//! docs/formats.md describes it.

use std::path::Path;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use perennial_io::storage::atomic::write_whole;

use super::checkpoint_v1;
use super::state::Checkpoint;

const MAGIC: &[u8] = b"perennial checkpoint\n";
/// The version that is written. Every earlier one must still be read.
const VERSION: u32 = 1;

/// Writes `checkpoint` to `path` atomically: a failure leaves the old file as it was.
pub fn write(checkpoint: Checkpoint, path: &Path) -> Result<()> {
    let failed =
        |error: &dyn std::fmt::Display| exec_datafusion_err!("cannot write the checkpoint {}: {error}", path.display());
    let fields = checkpoint_v1::encode(checkpoint).map_err(|error| failed(&error))?;
    let body = zstd::encode_all(&fields[..], 1).map_err(|error| failed(&error))?;
    let content = [MAGIC, &VERSION.to_le_bytes(), blake3::hash(&body).as_bytes(), &body].concat();
    write_whole(path, &content).map_err(|error| failed(&error))
}

/// Reads a checkpoint, if there is such a file. It is refused if it was made with other `flags`.
pub fn read(path: &Path, flags: &[(String, String)]) -> Result<Option<Checkpoint<'static>>> {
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
    let decode = match u32::from_le_bytes(*version) {
        1 => checkpoint_v1::decode,
        version => {
            return exec_err!(
                "{name} is a checkpoint of version {version}, and this release reads up to {VERSION}; upgrade perennial"
            );
        }
    };
    let body = rest.split_first_chunk().filter(|(digest, body)| blake3::hash(body).as_bytes() == *digest);
    let fields = body.and_then(|(_, body)| zstd::decode_all(body).ok());
    let checkpoint = fields.and_then(|fields| decode(&fields).ok()).ok_or_else(|| refused("is damaged"))?;
    for (flag, then) in &checkpoint.flags {
        if let Some((_, now)) = flags.iter().find(|(name, now)| name == flag && now != then) {
            return Err(refused(&format!("does not match: it was made with --{flag} {then}, not {now}")));
        }
    }
    Ok(Some(checkpoint))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_fixture_of_version_1_is_written_back_byte_for_byte() {
        for method in ["perennial", "penminer", "freq", "midas_r", "sedanspot"] {
            let path = format!("{}/tests/fixtures/checkpoints-v1/{method}.checkpoint", env!("CARGO_MANIFEST_DIR"));
            let fields = zstd::decode_all(&std::fs::read(&path).unwrap()[MAGIC.len() + 4 + 32..]).unwrap();
            let checkpoint = read(path.as_ref(), &[]).unwrap().unwrap();
            assert!(checkpoint_v1::encode(checkpoint).unwrap() == fields, "{method}");
        }
    }
}
