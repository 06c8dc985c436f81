//! What nfdump and tshark print for people to read.

use std::net::IpAddr;

use super::json::Cell;
use crate::format::times::{looks_like_date, looks_like_time};

/// The columns of tshark's one-line summaries.
pub const TSHARK_NAMES: [&str; 8] = ["No.", "Time", "Source", "Direction", "Destination", "Protocol", "Length", "Info"];

/// Whether a line's words are those of tshark's summary of a packet.
pub fn is_tshark_summary(words: &[String]) -> bool {
    matches!(words, [number, time, _, arrow, _, _, _, ..] if number.parse::<u64>().is_ok() && looks_like_time(time) && matches!(arrow.as_str(), "→" | "->"))
}

/// The names of the columns under one of nfdump's headers, where an address and its port are two.
pub fn nfdump_names(header: &str) -> Option<Vec<String>> {
    if !["Date first seen", "Date last seen", "Date flow ", "Event time", "Src IP Addr"]
        .iter()
        .any(|name| header.contains(name))
        || !header.contains("  ")
        || header.contains([',', '\t'])
    {
        return None;
    }
    let (mut names, mut words) = (Vec::new(), header.split_whitespace().peekable());
    while let Some(first) = words.next() {
        let more = match (first, words.peek().copied()) {
            ("Date", _) | (_, Some("IP")) => 2,
            ("Src" | "Dst" | "X-Src" | "X-Dst" | "In" | "Out", _) | ("Event", Some("time")) => 1,
            _ => 0,
        };
        let name = [first].into_iter().chain(words.by_ref().take(more)).collect::<Vec<_>>().join(" ");
        match name.strip_suffix(":Port") {
            Some(address) => names.extend([address.to_owned(), format!("{first} Port")]),
            None => names.push(name),
        }
    }
    Some(names)
}

/// The names for a line that nfdump printed without a header, if it is one.
pub fn nfdump_names_for(line: &str) -> Option<Vec<String>> {
    let (mut cells, mut before) = (Vec::new(), Vec::new());
    let (start, _) = line.split_once(" -> ").filter(|_| line.split_whitespace().next().is_some_and(looks_like_date))?;
    split_nfdump(start, &mut before).and_then(|()| split_nfdump(line, &mut cells)).ok();
    let src = before
        .len()
        .checked_sub(2)
        .filter(|&at| at > 0 && before[at].as_deref().is_some_and(|address| address.parse::<IpAddr>().is_ok()))?;
    let mut names = vec![String::new(); cells.len()];
    for (at, name) in [
        (0, "Date first seen"),
        (src, "Src IP Addr"),
        (src + 1, "Src Port"),
        (src + 2, "Dst IP Addr"),
        (src + 3, "Dst Port"),
    ] {
        *names.get_mut(at)? = name.into();
    }
    Some(names)
}

/// Appends the fields of one of nfdump's lines to `cells`.
pub fn split_nfdump<'a>(line: &'a str, cells: &mut Vec<Cell<'a>>) -> Result<(), String> {
    let mut problem = Ok(());
    let mut words =
        line.split([' ', '\t', ',', ';', '|']).filter(|word| !matches!(*word, "" | "->" | "<->")).peekable();
    while let Some(word) = words.next() {
        let is_date = word.len() == 10 && looks_like_date(word);
        // A count may be scaled, as in 1.2 M.
        if let Some(next) = words.next_if(|next| (is_date && next.contains(':')) || matches!(*next, "M" | "G" | "T")) {
            if cells.is_empty() && word == "1970-01-01" {
                problem = Err("nfdump printed no time for this flow; print with -o line, -o csv or -o json".into());
            }
            cells.push(Some(format!("{word} {next}").into()));
            continue;
        }
        if word.contains("..") && word.contains(':') {
            problem = Err("nfdump has shortened an IPv6 address; print with -6, -o csv or -o json".into());
        }
        // The port follows a colon in IPv4, and a point in IPv6.
        let mut ends = word.rmatch_indices([':', '.']).take(2).filter(|_| word.parse::<IpAddr>().is_err());
        match ends.find(|(at, _)| word[..*at].parse::<IpAddr>().is_ok()) {
            Some((at, _)) => cells.extend([Some(word[..at].into()), Some(word[at + 1..].into())]),
            None => cells.push(Some(word.into())),
        }
    }
    problem
}
