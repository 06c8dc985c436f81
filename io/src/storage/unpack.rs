//! From stored bytes to content: members of archives and compression, told by their first bytes.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use flate2::bufread::GzDecoder;
use zip::CompressionMethod;

use super::file::StoredFile;
use crate::error::{IoError, Result};

/// The bytes of an input, to be read from start to end.
pub type Content = Box<dyn Read + Send>;

/// A file, or one member of a zip archive.
#[derive(Debug, Clone)]
pub struct Input {
    pub name: String,
    pub file: StoredFile,
    pub(super) member: Option<Member>,
}

/// Where a member lies in a zip archive, and how it is packed.
#[derive(Debug, Clone, Copy)]
pub(super) struct Member {
    pub start: u64,
    pub packed_bytes: u64,
    pub method: CompressionMethod,
    pub checksum: u32,
}

/// Makes the error for a failed read of the file `name`, telling a damaged file from other faults.
pub fn unreadable(name: &str, error: &io::Error) -> IoError {
    use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
    match error.kind() {
        UnexpectedEof | InvalidData | InvalidInput => {
            IoError::Failed(format!("{name} is truncated or damaged ({error}); copy or download it again"))
        }
        _ => IoError::Failed(format!("cannot read {name}: {error}")),
    }
}

impl Input {
    /// The input that is all of `file`.
    pub fn whole(file: StoredFile) -> Self {
        Self { name: file.name.clone(), file, member: None }
    }

    /// Whether the input is a member of a zip archive.
    pub fn is_member(&self) -> bool {
        self.member.is_some()
    }

    /// Whether the input is packed, as shown by its content starting differently from its stored file.
    pub fn is_compressed(&self) -> bool {
        let start = |content: Content| peek(content, 6).ok().map(|(start, _)| start);
        self.content().ok().and_then(start) != start(Box::new(self.file.reader(0)))
    }

    /// Opens the input's bytes from their start, out of any archive and compression.
    pub fn content(&self) -> Result<Content> {
        let stored: Content = match self.member {
            None => Box::new(self.file.reader(0)),
            Some(member) => {
                let packed = self.file.reader(member.start).take(member.packed_bytes);
                let content: Content = match member.method {
                    CompressionMethod::STORE => Box::new(packed),
                    CompressionMethod::DEFLATE => Box::new(flate2::read::DeflateDecoder::new(packed)),
                    CompressionMethod::BZIP2 | CompressionMethod::ZSTD | CompressionMethod::XZ => {
                        decompressed(Box::new(packed)).map_err(|error| unreadable(&self.name, &error))?
                    }
                    _ => {
                        return Err(IoError::Invalid(format!(
                            "{} is packed by an unusual method; unzip it first",
                            self.name
                        )));
                    }
                };
                Box::new(Checked { content: flate2::CrcReader::new(content), checksum: member.checksum })
            }
        };
        decompressed(stored).map_err(|error| unreadable(&self.name, &error))
    }
}

struct Checked {
    content: flate2::CrcReader<Content>,
    checksum: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.content.read(buffer)? {
            0 if !buffer.is_empty() && self.content.crc().sum() != self.checksum => {
                Err(io::Error::new(io::ErrorKind::InvalidData, "its checksum is wrong"))
            }
            length => Ok(length),
        }
    }
}

/// Reads up to `bytes` from the start of `content`. Returns them, and a reader of the whole content.
pub fn peek(mut content: Content, bytes: u64) -> io::Result<(Vec<u8>, Content)> {
    let mut start = Vec::new();
    content.by_ref().take(bytes).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(content))))
}

/// A reader of gzip members one after another, which passes over the zeros that pad some files to a block size.
struct GzipMembers(Option<GzDecoder<BufReader<Content>>>);

impl Read for GzipMembers {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let length = member.read(buffer)?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            let rest = member.get_mut();
            while rest.fill_buf()?.first() == Some(&0) {
                rest.consume(1);
            }
            let has_more = !rest.fill_buf()?.is_empty();
            self.0 = self.0.take().filter(|_| has_more).map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

fn decompressed(content: Content) -> io::Result<Content> {
    let (start, content) = peek(content, 6)?;
    let buffered = |content| BufReader::with_capacity(64 << 10, content);
    Ok(match start[..] {
        [0x1f, 0x8b, ..] => Box::new(GzipMembers(Some(GzDecoder::new(buffered(content))))),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            let mut decoder = zstd::Decoder::new(content)?;
            // This is the largest window that `zstd --long` writes.
            decoder.window_log_max(31)?;
            Box::new(decoder)
        }
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, 0x41 | 0x72] => {
            Box::new(bzip2::bufread::MultiBzDecoder::new(buffered(content)))
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0] => {
            Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(buffered(content)))
        }
        _ => content,
    })
}
