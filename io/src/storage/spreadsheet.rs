//! The sheets of an xlsx workbook as tab-separated text, in which a line is a row. They are then read as any text is.

use std::io::{self, BufWriter, Write};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};

use super::file::{FileReader, StoredFile};
use crate::error::{IoError, Result};
use crate::reporter::Reporter;

/// The most that a workbook may unpack to. Its shared strings are held in memory, and a full sheet of twenty columns
/// takes about this much.
pub const MAX_WORKBOOK_BYTES: u64 = 1 << 30;
/// The numbers of rows and of columns that the format allows.
const MAX_POSITION: (u32, u32) = (1 << 20, 1 << 14);

/// Each visible sheet that has cells, named as a member of the workbook.
pub fn sheets(file: &StoredFile, reporter: &dyn Reporter) -> Result<Vec<StoredFile>> {
    let damaged = |error: XlsxError| {
        IoError::Failed(format!("cannot read {} as a workbook ({error}); save it again, or as CSV", file.name))
    };
    let mut workbook = Xlsx::new(file.reader(0)).map_err(damaged)?;
    let (mut sheets, mut hidden) = (Vec::new(), Vec::new());
    for sheet in workbook.sheets_metadata().to_vec().into_iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
        reporter.check_cancelled()?;
        if sheet.visible != SheetVisible::Visible {
            hidden.push(sheet.name);
            continue;
        }
        let mut text = tempfile::tempfile()?;
        write_sheet(&mut workbook, &sheet.name, &mut text).map_err(damaged)?;
        let mut copy = StoredFile::temporary(format!("{}/{}", file.name, sheet.name), text)?;
        copy.origin = file.origin.clone();
        copy.origin.is_found = true;
        sheets.extend(Some(copy).filter(|copy| copy.bytes > 0));
    }
    if !hidden.is_empty() {
        reporter.note(&format!("left out the hidden sheets of {}: {}", file.name, crate::message::listed(hidden)));
    }
    Ok(sheets)
}

fn write_sheet(workbook: &mut Xlsx<FileReader>, name: &str, out: &mut dyn Write) -> Result<(), XlsxError> {
    // Every line gets as many fields as the widest, which a sheet's own record of its size does not always give.
    let (mut cells, mut width, mut margin) = (workbook.worksheet_cells_reader(name)?, 0, u32::MAX);
    while let Some(cell) = cells.next_cell()? {
        let (row, column) = cell.get_position();
        if *cell.get_value() != DataRef::Empty {
            width = width.max(column.saturating_add(1));
            margin = margin.min(column);
        }
        if row >= MAX_POSITION.0 || column >= MAX_POSITION.1 || u64::from(row) * u64::from(width) > MAX_WORKBOOK_BYTES {
            return Err(XlsxError::Unexpected("a cell is too far out in its sheet"));
        }
    }
    drop(cells);
    let (mut cells, mut out) = (workbook.worksheet_cells_reader(name)?, BufWriter::new(out));
    let (mut place, mut bytes_left) = (None::<(u32, u32)>, MAX_WORKBOOK_BYTES);
    let repeat = |out: &mut dyn Write, text: &str, count: u32| out.write_all(text.repeat(count as usize).as_bytes());
    while let Some(cell) = cells.next_cell()? {
        let (row, column) = cell.get_position();
        if *cell.get_value() == DataRef::Empty {
            continue;
        }
        match place.replace((row, column)) {
            Some(before) if before >= (row, column) => return Err(XlsxError::Unexpected("its cells are out of order")),
            Some((same, before)) if same == row => repeat(&mut out, "\t", column - before)?,
            before => {
                repeat(&mut out, "\t", before.map_or(0, |(_, before)| width - 1 - before))?;
                repeat(&mut out, "\n", row - before.map_or(0, |(before, _)| before))?;
                repeat(&mut out, "\t", column - margin)?;
            }
        }
        let text = field(cell.get_value());
        bytes_left = bytes_left
            .checked_sub(text.len() as u64)
            .ok_or_else(|| io::Error::other("its text is past the limit of 1 GiB"))?;
        out.write_all(text.as_bytes())?;
    }
    repeat(&mut out, "\t", place.map_or(0, |(_, last)| width - 1 - last))?;
    Ok(out.flush()?)
}

fn field(value: &DataRef) -> String {
    let quoted = |text: &str| {
        if text.contains(['"', '\t', '\n', '\r']) {
            format!("\"{}\"", text.replace('"', "\"\""))
        } else {
            text.to_owned()
        }
    };
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::SharedString(text) => quoted(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => quoted(text),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
        // The year 9999 ends with this day.
        DataRef::DateTime(time) if time.is_duration() || !(0.0..2_958_466.0).contains(&time.as_f64()) => {
            time.as_f64().to_string()
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, millisecond) = time.to_ymd_hms_milli();
            let clock = format!("{hour:02}:{minute:02}:{second:02}.{millisecond:03}");
            let clock = clock.trim_end_matches(".000");
            if time.as_f64() < 1.0 { clock.into() } else { format!("{year:04}-{month:02}-{day:02} {clock}") }
        }
    }
}
