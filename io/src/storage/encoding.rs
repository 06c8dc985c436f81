//! From content to UTF-8 text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::unpack::{Content, peek, unreadable};
use crate::error::{IoError, Result};
use crate::options::option;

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
            return Err(IoError::Invalid(format!(
                "{name} is an old spreadsheet or a document; save it as xlsx or CSV"
            )));
        }
        _ if start.iter().filter(|&&byte| byte == 0).count() * 100 > start.len() => {
            return Err(IoError::NoEdges(format!(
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
