//! The keys of a file whose records name their own fields. Any record may be the first to have one.

use std::collections::BTreeSet;

use hashbrown::HashSet;

use super::fields::Syntax;
use super::layout::{Layout, MAX_COLUMNS};
use super::records::TextRecords;
use super::simple_json::{JsonScanner, KeyUse};
use crate::format::logs::is_kind_key;

/// The keys in some records, in the order that they first come, and the kinds of event there.
#[derive(Default)]
pub struct Keys {
    pub names: Vec<String>,
    known: HashSet<String>,
    pub kinds: BTreeSet<String>,
    /// The first line that cannot be read, and why.
    pub first_problem: Option<(u64, String)>,
}

impl Keys {
    /// The keys in one chunk.
    pub fn of(layout: &Layout, records: &TextRecords) -> Self {
        let (mut keys, mut scanner) = (Self::default(), JsonScanner::new(|_| KeyUse::Column(0)));
        for record in &records.records {
            let (line, rest) = (records.bytes(record), &records.text()[record.bytes.start as usize..]);
            if layout.syntax != Syntax::KeyValue && scanner.scan(rest, line.len()) {
                for at in 0..scanner.members.len() {
                    let (key, value) = (scanner.members[at].key, &line[scanner.members[at].value.clone()]);
                    keys.see(scanner.name(key), &String::from_utf8_lossy(value));
                    if !is_kind_key(scanner.name(key)) {
                        scanner.ignore(key);
                    }
                }
            } else if let Err(problem) =
                layout.for_each_field(&String::from_utf8_lossy(line), &mut |name, value| keys.see(name, value))
            {
                keys.first_problem.get_or_insert((record.line, problem));
            }
        }
        keys
    }

    fn see(&mut self, name: &str, value: &str) {
        if is_kind_key(name) {
            self.add_kind(value.trim_matches('"'));
        }
        self.add_name(name);
    }

    fn add_kind(&mut self, kind: &str) {
        if self.kinds.len() < MAX_COLUMNS && !self.kinds.contains(kind) {
            self.kinds.insert(kind.into());
        }
    }

    fn add_name(&mut self, name: &str) {
        if !self.known.contains(name) && self.names.len() <= MAX_COLUMNS {
            self.known.insert(name.into());
            self.names.push(name.into());
        }
    }

    /// Adds the keys of later records.
    pub fn extend(&mut self, later: Self) {
        for name in &later.names {
            self.add_name(name);
        }
        for kind in &later.kinds {
            self.add_kind(kind);
        }
        self.first_problem = self.first_problem.take().or(later.first_problem);
    }
}
