//! Finding the time and the nodes in a file without a header, from its values.

use super::evidence::{FileColumns, Values, likeliest_nodes};
use super::times::{looks_like_time, number};
use crate::error::{IoError, Result};
use crate::message::listed;
use crate::options::{option, several_options};

/// Fewer rows than this show too little to overrule the usual order of source, destination and time.
const MIN_ROWS: usize = 5;

/// The position of the time in the PENminer authors' layout: the last field, not counting empty ones after it.
pub fn penminer_time(columns: &[Values]) -> usize {
    (7..columns.len()).rfind(|&at| !columns[at].0.is_empty()).unwrap_or(columns.len() - 1)
}

/// Whether the values fit `op,src,dst,weight,src_label,dst_label,rel,…,ts` throughout.
pub fn is_penminer(columns: &[Values]) -> bool {
    if columns.len() < 8 || !columns[0].mostly(|op| matches!(number(op), Some(1.0 | -1.0))) {
        return false;
    }
    let (ts, weights) = (penminer_time(columns), &columns[3]);
    columns[ts].mostly(looks_like_time)
        && (weights.are_numbers() || weights.0.iter().all(|weight| weight == "None"))
        && !columns[1..ts].iter().any(Values::are_dates)
        && (columns[ts].are_instants()
            || !columns[3..ts].iter().any(|other| other.are_epochs() || other.are_addresses()))
}

/// The choice of the time and the nodes among the columns of one file.
pub struct Positions<'a> {
    pub file: &'a FileColumns<'a>,
    pub columns: &'a [Values],
    /// The columns that have no role yet.
    pub free: Vec<usize>,
}

impl Positions<'_> {
    /// Finds those of the time, the source and the destination that are not `given`.
    pub fn choose(mut self, given: [Option<usize>; 3]) -> Result<[usize; 3]> {
        let (name, width) = (self.file.file, self.columns.len());
        let times = given[0].map_or_else(|| self.times(), |ts| vec![ts]);
        let Some(&ts) = times.first().filter(|_| width >= 3) else { return Err(self.no_time()) };
        self.free.retain(|&at| at != ts);
        let (nodes, doubt) = match given[1..] {
            [None, None] => self.nodes()?,
            _ => {
                let mut free = self.free.iter().copied();
                let [src, dst] = [given[1], given[2]].map(|node| node.or_else(|| free.next()).unwrap_or(ts));
                ([src, dst], None)
            }
        };
        let [src, dst, time] = [nodes[0], nodes[1], ts].map(|at| (at + 1).to_string());
        let (mut doubts, mut advice) = (Vec::new(), Vec::new());
        if times.len() > 1 {
            let shown = times
                .iter()
                .map(|&at| format!("{} ({})", at + 1, self.columns[at].0.first().map_or("", String::as_str)));
            doubts.push(format!("its time column is ambiguous (candidates: {})", listed(shown)));
            advice.push(("ts", time.as_str()));
        }
        if let Some(doubt) = doubt {
            doubts.push(format!("its nodes are ambiguous, as columns {src} and {dst} {doubt}"));
            advice.extend([("src", src.as_str()), ("dst", dst.as_str())]);
        }
        if doubts.is_empty() {
            return Ok([ts, nodes[0], nodes[1]]);
        }
        Err(IoError::Invalid(format!(
            "{name} has no header, and {}; keep the header, or give the columns' numbers, as in {}",
            doubts.join(", and "),
            several_options(&advice)
        )))
    }

    fn no_time(&self) -> IoError {
        let name = self.file.file;
        let start = self.columns.iter().filter_map(|values| values.0.first().cloned()).collect::<Vec<_>>().join(" ");
        IoError::NoEdges(if self.columns.len() < 3 {
            format!(
                "{name} has no time: it has no header and fewer than three columns (it starts with '{start}'), and each edge needs a source, a destination and a time. If the fields are apart by something else, name that as the delimiter (--delimiter)"
            )
        } else {
            format!(
                "{name} has no time: it has no header, and no column holds dates, or numbers that change as a time does. If one is the time, give its number, as in {}",
                option("ts", &self.columns.len().to_string())
            )
        })
    }

    fn matching(&self, test: impl Fn(&Values) -> bool) -> Vec<usize> {
        self.free.iter().copied().filter(|&at| test(&self.columns[at])).collect()
    }

    /// The columns that could be the time, the likeliest first.
    fn times(&self) -> Vec<usize> {
        let (dates, epochs) = (self.matching(Values::are_dates), self.matching(Values::are_epochs));
        if !dates.is_empty() {
            return dates;
        }
        let mut numbers = self.matching(|values| values.are_numbers() && !values.is_constant());
        if !epochs.is_empty() {
            // Long ids can look like times, but then they come as a pair.
            let rising: Vec<usize> = epochs.iter().copied().filter(|&at| self.columns[at].tend_to_rise()).collect();
            return match epochs[..] {
                [only] if self.columns.len() > 3 || only == 2 || !numbers.contains(&2) || rising == [only] => epochs,
                _ if self.columns.len() == 3 && self.matching(Values::are_numbers).contains(&2) => {
                    self.among_numbers(vec![0, 1, 2])
                }
                // Of a start and an end, the start comes first. An account's number does not change.
                _ => {
                    let (constant, changing): (Vec<usize>, Vec<usize>) =
                        epochs.iter().partition(|&&at| self.columns[at].is_constant());
                    [changing, constant].concat()
                }
            };
        }
        if !numbers.iter().any(|&at| at >= 2 && self.columns[at].tend_to_rise()) {
            // A coarse time can stay the same for many rows.
            let constants = self.matching(|values| values.are_numbers() && values.is_constant());
            numbers.extend(constants.into_iter().filter(|&at| (self.file.rises)(at)));
            numbers.sort_unstable();
        }
        if numbers.is_empty() && self.columns.len() == 3 {
            // These may be times in a form that must be named.
            let has_digits =
                |value: &str| value.bytes().filter(u8::is_ascii_digit).count() >= 6 && number(value).is_none();
            return self
                .matching(|values| values.mostly(has_digits) && !values.are_addresses())
                .into_iter()
                .rev()
                .take(1)
                .collect();
        }
        self.among_numbers(numbers)
    }

    /// The likeliest times among columns of plain numbers. The usual order has the nodes first.
    fn among_numbers(&self, mut numbers: Vec<usize>) -> Vec<usize> {
        let columns = self.columns;
        numbers.retain(|at| self.free.contains(at));
        // A column that is constant here is a candidate only if it rises further on. The newest rows may come first.
        let rises = |at: &usize| {
            columns[*at].tend_to_rise() || columns[*at].is_constant() || (*at >= 2 && columns[*at].tend_to_fall())
        };
        let later = numbers.iter().copied().filter(|at| *at >= 2 && (rises(at) || !are_weights(&columns[*at])));
        let (rising, others): (Vec<usize>, Vec<usize>) = later.partition(rises);
        let is_settled = rising.len() == 1 && (columns[rising[0]].0.len() >= MIN_ROWS || others.is_empty());
        let later = if is_settled { rising.clone() } else { [&rising[..], &others].concat() };
        let are_words = |pair: [usize; 2]| pair.iter().all(|&at| !columns[at].are_numbers());
        match numbers[..] {
            _ if !self.free.starts_with(&[0, 1, 2]) && later.is_empty() => numbers,
            _ if !self.free.starts_with(&[0, 1, 2]) => later,
            [0, ..] if later.is_empty() && are_words([1, 2]) => vec![0],
            [1] if are_words([0, 2]) => numbers,
            [0, ..] => match first_column(columns, rises(&0), &rising) {
                // A first column that counts the rows may be no time, if another could be.
                FirstColumn::Time if columns[0].count_rows() => {
                    numbers.into_iter().filter(|&at| at > 2).chain([0]).collect()
                }
                FirstColumn::Time => rising.into_iter().filter(|&at| at > 2).chain([0]).collect(),
                FirstColumn::Either if !later.is_empty() && columns[0].shared_with(&columns[1]) > 0.05 => {
                    [later, vec![0]].concat()
                }
                FirstColumn::Either if !later.is_empty() => [vec![0], later].concat(),
                _ => later,
            },
            _ => later,
        }
    }

    /// The source and the destination, with the reason to doubt them if there is one.
    fn nodes(&self) -> Result<([usize; 2], Option<&'static str>)> {
        let [first, second, ..] = self.free[..] else { return Err(self.no_time()) };
        let (columns, usual) = (self.columns, [first, second]);
        if let [_, src, dst, ..] = self.free[..]
            && columns[first].0.len() >= MIN_ROWS
            && columns[first].count_rows()
        {
            return Ok((
                likeliest_nodes(columns, &self.free[1..]).unwrap_or([src, dst]),
                Some("follow one that counts the rows"),
            ));
        }
        let Some(likeliest) = likeliest_nodes(columns, &self.free).filter(|likeliest| *likeliest != usual) else {
            return Ok((usual, None));
        };
        // A network log that has lost its header has ids and ports among its addresses.
        if columns[likeliest[0]].are_addresses() {
            return Ok((likeliest, Some("hold addresses")));
        }
        let share = |[src, dst]: [usize; 2]| columns[src].shared_with(&columns[dst]);

        let is_contradicted = columns[first].0.len() >= MIN_ROWS
            && share(likeliest) >= 0.25
            && share(usual) == 0.0
            && (columns[first].is_constant() || likeliest.iter().any(|at| usual.contains(at)));
        Ok(if is_contradicted { (likeliest, Some("share their values")) } else { (usual, None) })
    }
}

/// Whether numbers in no order are too few or too small to be times.
fn are_weights(values: &Values) -> bool {
    let are_few = values.0.len() >= 100 && values.distinct() <= 10;
    values.0.len() >= MIN_ROWS && (are_few || values.numbers().iter().all(|weight| weight.abs() <= 1.0))
}

/// What a first column of numbers is.
enum FirstColumn {
    Time,
    Source,
    Either,
}

/// Tells `time src dst` from `src dst time`. A file may be sorted by its source, so that rising is not enough.
/// `rising` has the later columns that rise. The shares are round values.
fn first_column(columns: &[Values], rises: bool, rising: &[usize]) -> FirstColumn {
    let [first, second, third, ..] = columns else { return FirstColumn::Source };
    if first.0.len() < MIN_ROWS {
        return FirstColumn::Source;
    }
    let (shared_before, shared_after) = (first.shared_with(second), second.shared_with(third));
    // A few times may equal ids by chance.
    let is_apart = shared_before < 0.05;
    if shared_after > 0.25 && shared_after > 3.0 * shared_before && (!rising.contains(&2) || (rises && is_apart)) {
        return FirstColumn::Time;
    }
    if !rises || !rising.is_empty() {
        return FirstColumn::Source;
    }
    let repeats = |values: &Values| values.distinct() * 2 <= values.0.len();
    let are_alike = second.usual_length() == third.usual_length() && first.usual_length() != second.usual_length();
    match is_apart {
        true if are_alike && repeats(third) => FirstColumn::Time,
        true if are_alike || shared_after > 0.05 || repeats(third) || !repeats(first) || !third.are_numbers() => {
            FirstColumn::Either
        }
        false if shared_after > shared_before / 2.0 => FirstColumn::Either,
        _ => FirstColumn::Source,
    }
}
