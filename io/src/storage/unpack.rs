//! From stored bytes to content: archives, compression and text encodings, all told by their first bytes.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::bufread::GzDecoder;
use zip::CompressionMethod;

use super::file::StoredFile;
use super::listing::is_hidden;
use super::locate::{is_document, note_documents};
use crate::error::{IoError, Result};
use crate::options::option;
use crate::reporter::Reporter;

/// The bytes of an input, to be read from start to end.
pub type Content = Box<dyn Read + Send>;

/// A file, or one member of a zip archive.
#[derive(Debug, Clone)]
pub struct Input {
    pub name: String,
    pub file: StoredFile,
    member: Option<Member>,
}

#[derive(Debug, Clone, Copy)]
struct Member {
    start: u64,
    packed_bytes: u64,
    method: CompressionMethod,
    checksum: u32,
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
    /// The inputs in `file`: its data files in order of name if it is a zip archive, or else the file itself.
    pub fn all_in(file: StoredFile, reporter: &dyn Reporter) -> Result<Vec<Self>> {
        let start = file.read_range(0..file.bytes.min(4)).map_err(|error| unreadable(&file.name, &error))?;
        if !matches!(&start[..], b"PK\x03\x04" | b"PK\x05\x06") {
            return Ok(vec![Self { name: file.name.clone(), file, member: None }]);
        }
        let damaged = |error| unreadable(&file.name, &io::Error::new(io::ErrorKind::InvalidData, error));
        let mut archive = zip::ZipArchive::new(file.reader(0)).map_err(damaged)?;
        let (mut inputs, mut documents) = (Vec::new(), Vec::new());
        for index in 0..archive.len() {
            let entry = archive.by_index_raw(index).map_err(damaged)?;
            let path = String::from_utf8_lossy(entry.name_raw()).into_owned();
            if ["[Content_Types].xml", "mimetype"].contains(&path.as_str()) {
                return Err(IoError::Invalid(format!("{} is a spreadsheet or document; save it as CSV", file.name)));
            }
            let name = format!("{}/{path}", file.name);
            if entry.is_dir() || path.split('/').any(|part| part != "." && is_hidden(part)) {
                continue;
            }
            if is_document(&name) {
                documents.push(name);
                continue;
            }
            let (Some(start), false) = (entry.data_start(), entry.encrypted()) else {
                return Err(IoError::Invalid(format!("{name} is encrypted; unzip it first")));
            };
            let member = Member {
                start,
                packed_bytes: entry.compressed_size(),
                method: entry.compression(),
                checksum: entry.crc32(),
            };
            inputs.push(Self { name, file: file.clone(), member: Some(member) });
        }
        note_documents(&documents, reporter);
        if inputs.is_empty() {
            return Err(IoError::Invalid(format!("{} holds no data files", file.name)));
        }
        inputs.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(inputs)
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

/// Returns the content as UTF-8 without a byte-order mark, and whether it has to be converted. Its first `sample_bytes`
/// are examined to tell the encoding, and to refuse what is not text.
pub fn as_utf8(name: &str, content: Content, encoding: Option<&str>, sample_bytes: u64) -> Result<(Content, bool)> {
    let (start, content) = peek(content, sample_bytes).map_err(|error| unreadable(name, &error))?;
    let named = encoding.map(|label| {
        let known = Encoding::for_label_no_replacement(label.as_bytes())
            .or_else(|| Encoding::for_label_no_replacement(label.replace(['-', '_'], "").as_bytes()));
        known.ok_or_else(|| {
            IoError::Invalid(format!("unknown encoding '{label}'; use a name such as windows-1252 or utf-16le"))
        })
    });
    let zeros = |from: usize| start.iter().skip(from).step_by(2).filter(|&&byte| byte == 0).count();
    let is_wide = |zeros_from| zeros(zeros_from) * 4 > start.len() && zeros(1 - zeros_from) * 16 < start.len();
    let encoding = match (Encoding::for_bom(&start), named.transpose()?) {
        _ if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") => {
            return Err(IoError::Invalid(format!("{name} is in UTF-32; save it as UTF-8")));
        }
        (Some((marked, _)), _) | (None, Some(marked)) => marked,
        _ if is_wide(1) => UTF_16LE,
        _ if is_wide(0) => UTF_16BE,
        _ if start.get(257..262) == Some(b"ustar") => {
            return Err(IoError::Invalid(format!("{name} is a tar archive; unpack it first")));
        }
        _ if start.starts_with(b"\xd0\xcf\x11\xe0") => {
            return Err(IoError::Invalid(format!("{name} is a spreadsheet or document; save it as CSV")));
        }
        _ if start.iter().filter(|&&byte| byte == 0).count() * 100 > start.len() => {
            return Err(IoError::Invalid(format!(
                "{name} is neither text nor Parquet; if it is text, pass {}",
                option("encoding", "utf-16le")
            )));
        }
        _ => UTF_8,
    };
    let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
    // UTF-8 passes through unchecked, so that a bad byte can be reported with its line.
    decoder.encoding(Some(encoding).filter(|&encoding| encoding != UTF_8)).utf8_passthru(true).strip_bom(true);
    Ok((Box::new(decoder.build(content)), encoding != UTF_8))
}
