//! What the first values of a file's columns show.

use std::collections::HashSet;
use std::net::IpAddr;

use perennial_core::time::text::compact;

use super::times::{epoch_unit, looks_like_date, number};

/// A file's columns, as the choice of their roles sees them.
pub struct FileColumns<'a> {
    pub file: &'a str,
    pub names: Vec<String>,
    /// The kind of log or of events that is read from the file, if it tells.
    pub log: Option<&'a str>,
    /// The columns that are chosen only if the user names them.
    pub passed_over: &'a [usize],
    /// Gives the first values of a column that are not missing, as text. It may read the file.
    pub first_values: &'a dyn Fn(usize) -> Vec<String>,
    /// Tells whether a column's numbers tend to rise over the whole file, which it may read.
    pub rises: &'a dyn Fn(usize) -> bool,
}

impl FileColumns<'_> {
    /// The first values of the column at this position.
    pub fn values(&self, column: usize) -> Values {
        Values((self.first_values)(column))
    }
}

/// The first values of one column. The shares that its methods ask for are round values.
pub struct Values(pub Vec<String>);

impl Values {
    /// Whether most values pass `test`. A majority is enough, as a bad row should be reported and not hide the column.
    pub fn mostly(&self, test: impl Fn(&str) -> bool) -> bool {
        self.0.iter().filter(|value| test(value)).count() * 2 > self.0.len()
    }

    /// Whether they are dates, with or without a time of day.
    pub fn are_dates(&self) -> bool {
        self.mostly(looks_like_date)
    }

    /// Whether they are numbers.
    pub fn are_numbers(&self) -> bool {
        self.mostly(|value| number(value).is_some())
    }

    /// Whether they are numbers that could be times since 1970.
    pub fn are_epochs(&self) -> bool {
        self.mostly(|value| number(value).and_then(epoch_unit).is_some())
    }

    /// Whether they are moments in any form that shows it.
    pub fn are_instants(&self) -> bool {
        self.are_dates() || self.are_epochs() || self.mostly(|value| compact(value).is_some())
    }

    /// Whether they are network addresses.
    pub fn are_addresses(&self) -> bool {
        self.mostly(|value| value.parse::<IpAddr>().is_ok())
    }

    /// The number of different values.
    pub fn distinct(&self) -> usize {
        self.0.iter().collect::<HashSet<_>>().len()
    }

    /// Whether there are enough values to tell, and all are the same.
    pub fn is_constant(&self) -> bool {
        self.0.len() >= 3 && self.distinct() == 1
    }

    /// The values that are numbers.
    pub fn numbers(&self) -> Vec<f64> {
        self.0.iter().filter_map(|value| number(value)).collect()
    }

    /// Whether they are numbers that rise far more often than they fall.
    pub fn tend_to_rise(&self) -> bool {
        let numbers = self.numbers();
        let steps = |test: fn(&f64, &f64) -> bool| numbers.windows(2).filter(|pair| test(&pair[0], &pair[1])).count();
        steps(f64::lt) > 4 * steps(f64::gt)
    }

    /// Whether they are numbers that fall far more often than they rise.
    pub fn tend_to_fall(&self) -> bool {
        Self(self.0.iter().rev().cloned().collect()).tend_to_rise()
    }

    /// Whether they count the rows, rising by one each time.
    pub fn count_rows(&self) -> bool {
        self.0.len() >= 3 && self.are_numbers() && self.numbers().windows(2).all(|pair| pair[1] - pair[0] == 1.0)
    }

    /// The share of the different values in two columns that occur in both.
    pub fn shared_with(&self, other: &Self) -> f64 {
        let [own, others] = [self, other].map(|values| values.0.iter().collect::<HashSet<_>>());
        own.intersection(&others).count() as f64 / own.union(&others).count().max(1) as f64
    }

    /// The median length of a value.
    pub fn usual_length(&self) -> usize {
        let mut lengths: Vec<usize> = self.0.iter().map(String::len).collect();
        lengths.sort_unstable();
        lengths.get(lengths.len() / 2).copied().unwrap_or(0)
    }
}

/// The two of the `free` columns that look most like the nodes: addresses, or else those that share the most values.
pub fn likeliest_nodes(columns: &[Values], free: &[usize]) -> Option<[usize; 2]> {
    /// Pairs are compared among this many columns. It is a round value that bounds the work.
    const MAX_COMPARED: usize = 40;
    let mut addresses = free.iter().copied().filter(|&at| columns[at].are_addresses());
    if let (Some(src), Some(dst)) = (addresses.next(), addresses.next()) {
        return Some([src, dst]);
    }
    let free: Vec<usize> = free
        .iter()
        .copied()
        .filter(|&at| columns[at].distinct() > 1 && !columns[at].are_dates())
        .take(MAX_COMPARED)
        .collect();
    let mut best = (0.0, None);
    for (at, &src) in free.iter().enumerate() {
        for &dst in &free[at + 1..] {
            // Two columns of a few categories share all their values, so many shared values count for more.
            let merit = columns[src].shared_with(&columns[dst]) * (columns[src].distinct() as f64).ln();
            if merit > best.0 && columns[src].0 != columns[dst].0 {
                best = (merit, Some([src, dst]));
            }
        }
    }
    best.1
}
