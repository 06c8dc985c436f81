//! The inputs in a zip archive, which may hold further archives.

use std::io::{self, Read};

use glob::Pattern;

use super::file::StoredFile;
use super::listing::{is_hidden, matches_or_holds};
use super::locate::{is_document, note_documents, partitions};
use super::spreadsheet::{MAX_WORKBOOK_BYTES, sheets};
use super::unpack::{Input, Member, peek, unreadable};
use crate::error::{IoError, Result};
use crate::message::listed;
use crate::reporter::Reporter;

/// How deep archives may nest, how many files they may hold, and how much of one file's content may be copied to
/// temporary files. These are round values, far above what publishers do, that stop an archive built to explode.
const MAX_DEPTH: usize = 4;
const MAX_MEMBERS: usize = 100_000;
pub const MAX_UNPACKED_BYTES: u64 = 16 << 30;

/// The inputs in `file`: its data files in order of name if it is a zip archive, or else the file itself.
pub fn inputs_in(file: StoredFile, reporter: &dyn Reporter) -> Result<Vec<Input>> {
    let (name, wanted) = (file.name.clone(), file.origin.member.clone());
    let mut walk = ArchiveWalk { inputs: Vec::new(), documents: Vec::new(), unpacked_bytes: 0, reporter };
    walk.enter(file, 0)?;
    let ArchiveWalk { mut inputs, documents, .. } = walk;
    let inner = |input: &Input| input.name.get(name.len() + 1..).unwrap_or_default().to_owned();
    if let Some(wanted) = wanted {
        let (held, pattern) = (listed(inputs.iter().map(inner)), Pattern::new(wanted.trim_end_matches('/')).ok());
        inputs.retain(|input| {
            inner(input) == wanted || pattern.as_ref().is_some_and(|pattern| matches_or_holds(pattern, &inner(input)))
        });
        if inputs.is_empty() {
            return Err(IoError::Invalid(format!("{name} holds no {wanted}; found {held}")));
        }
    } else {
        note_documents(&documents, reporter);
    }
    if inputs.is_empty() {
        return Err(IoError::NoEdges(format!("{name} holds no data files")));
    }
    Ok(inputs)
}

/// The inputs in all of `files`. An archive without data that a search found is left out, if others have some.
pub fn inputs_in_all(files: &[StoredFile], reporter: &dyn Reporter) -> Result<Vec<Input>> {
    let (mut inputs, mut without_data, mut first_error) = (Vec::new(), Vec::new(), None);
    for file in files {
        match inputs_in(file.clone(), reporter) {
            Err(error @ IoError::NoEdges(_)) if file.origin.is_found => {
                without_data.push(file.name.clone());
                first_error.get_or_insert(error);
            }
            found => inputs.extend(found?),
        }
    }
    note_documents(&without_data, reporter);
    first_error.filter(|_| inputs.is_empty()).map_or(Ok(inputs), Err)
}

struct ArchiveWalk<'a> {
    inputs: Vec<Input>,
    documents: Vec<String>,
    unpacked_bytes: u64,
    reporter: &'a dyn Reporter,
}

impl ArchiveWalk<'_> {
    fn enter(&mut self, file: StoredFile, depth: usize) -> Result<()> {
        let start = file.read_range(0..file.bytes.min(4)).map_err(|error| unreadable(&file.name, &error))?;
        if !matches!(&start[..], b"PK\x03\x04" | b"PK\x05\x06") {
            self.inputs.push(Input::whole(file));
            return Ok(());
        }
        let members = members(&file)?;
        if depth >= MAX_DEPTH || self.inputs.len() + members.len() > MAX_MEMBERS {
            return Err(IoError::Invalid(format!(
                "{} is past the limit of {MAX_DEPTH} archives within each other, or of {MAX_MEMBERS} files; unzip it first",
                file.name
            )));
        }
        let has = |wanted: &str| members.iter().any(|(path, _)| path == wanted);
        if has("xl/workbook.xml") {
            check_workbook_size(&file, &members)?;
            self.inputs.extend(sheets(&file, self.reporter)?.into_iter().map(Input::whole));
            return Ok(());
        }
        if has("[Content_Types].xml") || has("mimetype") {
            if file.origin.is_found {
                self.documents.push(file.name);
                return Ok(());
            }
            return Err(IoError::Invalid(format!(
                "{} is a spreadsheet or document; save it as xlsx or CSV",
                file.name
            )));
        }
        check_no_deletions(&file.name, &members)?;
        for (path, input) in members {
            self.reporter.check_cancelled()?;
            if path.split('/').any(|part| part != "." && is_hidden(part)) {
                continue;
            }
            if is_document(&path) {
                self.documents.push(input.name);
            } else if [".zip", ".xlsx"].iter().any(|ending| path.to_lowercase().ends_with(ending)) {
                let copy = self.unpacked(&input)?;
                self.enter(copy, depth + 1)?;
            } else {
                self.inputs.push(input);
            }
        }
        Ok(())
    }

    /// Copies a member to a temporary file, as an archive is read from its end.
    fn unpacked(&mut self, input: &Input) -> Result<StoredFile> {
        let mut content = input.content()?.take(MAX_UNPACKED_BYTES - self.unpacked_bytes);
        let mut copy =
            StoredFile::copy_of(input.name.clone(), &mut content).map_err(|error| unreadable(&input.name, &error))?;
        self.unpacked_bytes += copy.bytes;
        if self.unpacked_bytes == MAX_UNPACKED_BYTES {
            return Err(IoError::Invalid(format!(
                "{} takes its archive past the limit of {} GiB unpacked; unzip it first",
                input.name,
                MAX_UNPACKED_BYTES >> 30
            )));
        }
        copy.origin = input.file.origin.clone();
        Ok(copy)
    }
}

/// Fails if an archive holds a Delta or Iceberg table from which anything may have been deleted.
fn check_no_deletions(name: &str, members: &[(String, Input)]) -> Result<()> {
    /// A commit longer than this round value is not searched.
    const MAX_COMMIT_BYTES: u64 = 64 << 20;
    for (path, input) in members {
        let is_delta = path.split('/').any(|part| part == "_delta_log");
        let mut may_delete = path.ends_with(".metadata.json") || (is_delta && path.contains("checkpoint"));
        if is_delta && path.ends_with(".json") {
            let log = peek(input.content()?, MAX_COMMIT_BYTES).map_err(|error| unreadable(&input.name, &error))?.0;
            may_delete |= log.len() as u64 == MAX_COMMIT_BYTES || memchr::memmem::find(&log, b"\"remove\"").is_some();
        }
        if may_delete {
            return Err(IoError::Invalid(format!(
                "{name} holds a Delta or Iceberg table, which may have deleted rows; unzip it first"
            )));
        }
    }
    Ok(())
}

/// Fails if a workbook unpacks to more than the limit. The sizes that it declares could be false.
fn check_workbook_size(file: &StoredFile, members: &[(String, Input)]) -> Result<()> {
    let mut bytes_left = MAX_WORKBOOK_BYTES;
    for (_, input) in members {
        bytes_left -= io::copy(&mut input.content()?.take(bytes_left), &mut io::sink())
            .map_err(|error| unreadable(&file.name, &error))?;
    }
    if bytes_left == 0 {
        return Err(IoError::Invalid(format!(
            "{} is past the limit of {} GiB unpacked; save it as CSV",
            file.name,
            MAX_WORKBOOK_BYTES >> 30
        )));
    }
    Ok(())
}

/// The files in an archive, each with its path there, in order of that.
fn members(file: &StoredFile) -> Result<Vec<(String, Input)>> {
    let damaged = |error| unreadable(&file.name, &io::Error::new(io::ErrorKind::InvalidData, error));
    let mut archive = zip::ZipArchive::new(file.reader(0)).map_err(damaged)?;
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(damaged)?;
        let path = String::from_utf8_lossy(entry.name_raw()).replace('\\', "/");
        let name = format!("{}/{path}", file.name);
        if entry.is_dir() {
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
        let mut file = file.clone();
        file.origin.is_found = true;
        file.origin.partitions.extend(partitions(&path.split('/').collect::<Vec<_>>()));
        members.push((path, Input { name, file, member: Some(member) }));
    }
    members.sort_by(|(a, _), (b, _)| a.cmp(b));
    Ok(members)
}
