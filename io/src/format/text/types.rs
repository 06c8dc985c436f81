//! The inference of a text file's times and types from its rows.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{AsArray, StringViewArray};
use parking_lot::Mutex;

use super::json::Cell;
use super::passes::study_chunks;
use super::records::{RecordReader, TextRecords};
use super::rows::RowSplitter;
use crate::error::Result;
use crate::format::column_inference::ColumnInference;
use crate::format::companion::joined;
use crate::format::grouping::{PointInference, PointMeaning};
use crate::format::names::may_be_used;
use crate::format::roles::Roles;
use crate::format::time_inference::TimeInference;
use crate::options::ReadOptions;
use crate::reporter::Reporter;
use crate::schema::Role;

/// What the rows so far show of the times, and of the columns without a role.
pub struct TypeInference<'a> {
    roles: &'a Roles,
    options: &'a ReadOptions,
    /// Whether points may group thousands.
    may_group: bool,
    /// The columns of times, while more of their values are wanted.
    time_columns: Vec<usize>,
    pub times: TimeInference,
    pub others: Vec<(usize, ColumnInference)>,
    /// One for each of the file's columns.
    pub points: Vec<PointInference>,
}

fn see_other(column: &mut ColumnInference, points: &mut PointInference, may_group: bool, text: &str) {
    column.see(&if may_group && !column.holds_ids { points.see(text) } else { Cow::from(text) });
}

impl<'a> TypeInference<'a> {
    /// Starts the inference for a file whose columns are called `names`.
    pub fn new(
        names: &[String],
        (roles, options): (&'a Roles, &'a ReadOptions),
        others: Vec<(usize, ColumnInference)>,
        may_group: bool,
    ) -> Self {
        let time_columns: Vec<usize> = roles.get(Role::Ts).into_iter().chain(roles.end).collect();
        let times = TimeInference::new(time_columns.first().map_or("", |&at| &names[at]));
        Self { roles, options, may_group, time_columns, times, others, points: vec![Default::default(); names.len()] }
    }

    /// Reads rows until no more can change the outcome. After the first chunk it leaves out the columns that the query
    /// does not use, and one thread sees only the chunks in which the others have found something new.
    pub fn read(mut self, mut reader: RecordReader, splitter: RowSplitter, reporter: &dyn Reporter) -> Result<Self> {
        let Some(first) = reader.next().transpose()? else { return Ok(self) };
        if splitter.for_rows(&first, &mut self, Self::see, |this| this.is_done()) || reader.has_ended() {
            return Ok(self);
        }
        // Where points may group thousands, one column tells how to read the others.
        let (options, may_group) = (self.options, self.may_group);
        self.others.retain(|(at, _)| may_group || may_be_used(&splitter.layout.names[*at], options));
        if self.is_done_for_good() || options.reads_only_the_start() {
            return Ok(self);
        }
        let (pass, shared) = ((options.threads(), reporter), Mutex::new(self));
        study_chunks(
            &mut reader,
            pass,
            |records| Self::may_learn_from(&shared, splitter, records),
            |records, is_new| {
                is_new && splitter.for_rows(records, &mut *shared.lock(), Self::see, Self::is_done_for_good)
            },
        )?;
        Ok(shared.into_inner())
    }

    fn see(&mut self, cells: &[Cell]) {
        for &at in &self.time_columns {
            let Some(text) = &cells[at] else { continue };
            match self.roles.time_of_day(at).map(|time| &cells[time]) {
                Some(Some(time)) => self.times.see(&joined(text, time)),
                Some(None) => {}
                None => self.times.see(&if self.may_group { self.points[at].see(text) } else { text.as_ref().into() }),
            }
        }
        for (at, column) in self.others.iter_mut().filter(|(_, column)| !column.is_settled()) {
            if let Some(text) = &cells[*at] {
                see_other(column, &mut self.points[*at], self.may_group, text);
            }
        }
    }

    fn has_times(&self) -> bool {
        let is_stated = self.options.decimal_comma == Some(true);
        let is_clear = |&at: &usize| !matches!(self.points[at].meaning(is_stated), PointMeaning::Ambiguous(_));
        self.time_columns.is_empty() || (self.times.is_settled(self.options) && self.time_columns.iter().all(is_clear))
    }

    fn is_done(&self) -> bool {
        self.has_times() && self.others.iter().all(|(_, column)| column.is_settled())
    }

    /// As `is_done`, but times that are settled stay so. Then it does not matter which later chunks are passed over.
    fn is_done_for_good(&mut self) -> bool {
        if self.has_times() {
            self.time_columns.clear();
        }
        self.is_done()
    }

    /// Whether seeing `records` could change the inference. If they cannot now, they cannot later either.
    fn may_learn_from(shared: &Mutex<Self>, splitter: RowSplitter, records: &Arc<TextRecords>) -> bool {
        let this = shared.lock();
        let (time_columns, may_group) = (this.time_columns.clone(), this.may_group);
        if !time_columns.is_empty() && !this.times.awaits_only_a_fraction() {
            return true;
        }
        let open = this.others.iter().filter(|(_, column)| !column.is_settled());
        let open: Vec<_> = open.map(|(at, column)| (*at, column.clone(), this.points[*at].clone())).collect();
        drop(this);
        let wanted: Vec<usize> = open.iter().map(|(at, ..)| *at).chain(time_columns.iter().copied()).collect();
        let columns = splitter.columns(Arc::clone(records), &wanted).columns;
        let texts = |at: usize| {
            columns[at].iter().map(|column| column.as_string_view()).flat_map(StringViewArray::iter).flatten()
        };
        let is_whole = |text: &str| text.len() <= 18 && text.bytes().all(|byte| byte.is_ascii_digit());
        time_columns.iter().any(|&at| !texts(at).all(is_whole))
            || open.into_iter().any(|(at, before, points_before)| {
                let (mut column, mut points) = (before.clone(), points_before.clone());
                texts(at).for_each(|text| see_other(&mut column, &mut points, may_group, text));
                !column.agrees_with(&before) || points != points_before
            })
    }
}
