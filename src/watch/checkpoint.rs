//! The checkpoint file: a header that gives the version, and a body in that version's format.
//!
//! docs/formats.md describes it.

use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::Path;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use perennial_core::anomaly::scorer::Scorer;
use perennial_core::anomaly::stored::Sink;
use perennial_io::storage::atomic::AtomicFile;
use serde::Serialize;

use super::state::{Checkpoint, WatchState};
use super::{checkpoint_v1, checkpoint_v2};

const MAGIC: &[u8] = b"perennial checkpoint\n";
/// The version that is written. Every earlier one must still be read.
const VERSION: u32 = 2;
/// The body is handed to the compressor in pieces of about this size. It is a round value.
const PIECE_BYTES: usize = 64 << 10;

/// Encodes values with postcard into a writer, and keeps the first failure.
struct BodyWriter<W> {
    writer: W,
    piece: Vec<u8>,
    outcome: io::Result<()>,
}

impl<W: Write> BodyWriter<W> {
    fn flush(&mut self) {
        if self.outcome.is_ok() {
            self.outcome = self.writer.write_all(&self.piece);
        }
        self.piece.clear();
    }
}

impl<W: Write> Sink for BodyWriter<W> {
    #[inline]
    fn put<T: Serialize + ?Sized>(&mut self, value: &T) {
        if let Err(error) = postcard::to_io(value, &mut self.piece) {
            self.outcome = Err(io::Error::other(error));
        }
        if self.piece.len() >= PIECE_BYTES {
            self.flush();
        }
    }
}

/// Writes a checkpoint to `path` atomically: a failure leaves the old file as it was.
pub fn write(state: WatchState, scorer: &Scorer, path: &Path) -> Result<()> {
    let write = || -> io::Result<()> {
        let draft = AtomicFile::new(path)?;
        let mut file = &File::options().read(true).write(true).create_new(true).open(&draft.path)?;
        let digest_start = (MAGIC.len() + size_of_val(&VERSION)) as u64;
        file.write_all(&[MAGIC, &VERSION.to_le_bytes(), &[0; blake3::OUT_LEN]].concat())?;
        let mut body =
            BodyWriter { writer: zstd::Encoder::new(BufWriter::new(file), 1)?, piece: Vec::new(), outcome: Ok(()) };
        checkpoint_v2::encode(state, scorer, &mut body);
        body.flush();
        body.outcome?;
        body.writer.finish()?.flush()?;
        file.seek(SeekFrom::Start(digest_start + blake3::OUT_LEN as u64))?;
        let digest = blake3::Hasher::new().update_reader(file)?.finalize();
        file.seek(SeekFrom::Start(digest_start))?;
        file.write_all(digest.as_bytes())?;
        draft.commit()
    };
    write().map_err(|error| exec_datafusion_err!("cannot write the checkpoint {}: {error}", path.display()))
}

/// Reads a checkpoint, if there is such a file. It is refused if it was made with other `flags`.
pub fn read(path: &Path, flags: &[(String, String)]) -> Result<Option<Checkpoint>> {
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
        2 => checkpoint_v2::decode,
        version => {
            return exec_err!(
                "{name} is a checkpoint of version {version}, and this release reads up to {VERSION}; upgrade perennial"
            );
        }
    };
    let body = rest.split_first_chunk().filter(|(digest, body)| blake3::hash(body).as_bytes() == *digest);
    let fields = body.and_then(|(_, body)| zstd::decode_all(body).ok());
    let checkpoint = fields.and_then(|fields| decode(&fields).ok()).ok_or_else(|| refused("is damaged"))?;
    for (flag, then) in &checkpoint.state.flags {
        if let Some((_, now)) = flags.iter().find(|(name, now)| name == flag && now != then) {
            let made = match (then.as_str(), now.as_str()) {
                ("", _) => format!("without --{flag}"),
                ("on", "") => format!("with --{flag}"),
                (_, "") => format!("with --{flag} {then}"),
                _ => format!("with --{flag} {then}, not {now}"),
            };
            return Err(refused(&format!("does not match: it was made {made}")));
        }
    }
    Ok(Some(checkpoint))
}
