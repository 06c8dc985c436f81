//! A file in `key=value` folders, each of which gives it one more column.

use std::sync::Arc;

use arrow::array::{ArrayRef, StringViewArray};
use arrow::datatypes::DataType;

use super::companion::joined;
use super::file_format::{Conventions, FileFormat, InferredTypes, roles_of};
use super::raw::{RawSplit, RawSplits};
use super::roles::Roles;
use super::time_inference::TimeInference;
use crate::error::Result;
use crate::options::ReadOptions;
use crate::reporter::Reporter;
use crate::schema::Role;
use crate::storage::unpack::Input;

/// A file with constant columns after its own.
#[derive(Debug)]
pub struct Partitioned {
    file: Arc<dyn FileFormat>,
    /// The number of the file's own columns.
    width: usize,
    constants: Vec<(String, Option<String>)>,
}

impl Partitioned {
    /// Gives `file` a column for each of the `partitions` whose key it lacks.
    pub fn wrap(file: Arc<dyn FileFormat>, partitions: &[(String, Option<String>)]) -> Arc<dyn FileFormat> {
        let mut names = file.column_names();
        let (width, mut constants) = (names.len(), Vec::new());
        for (key, value) in partitions {
            if width > 0 && !names.iter().any(|name| name.eq_ignore_ascii_case(key)) {
                names.push(key.clone());
                constants.push((key.clone(), value.clone()));
            }
        }
        if constants.is_empty() { file } else { Arc::new(Self { file, width, constants }) }
    }
}

impl FileFormat for Partitioned {
    fn detect(_: &Input, _: &ReadOptions, _: &dyn Reporter) -> Result<Option<Self>> {
        Ok(None)
    }

    fn name(&self) -> &str {
        self.file.name()
    }

    fn column_names(&self) -> Vec<String> {
        self.file.column_names().into_iter().chain(self.constants.iter().map(|(key, _)| key.clone())).collect()
    }

    fn conventions(&self, options: &ReadOptions) -> Conventions {
        self.file.conventions(options)
    }

    fn first_values(&self, column: usize) -> Vec<String> {
        match column.checked_sub(self.width) {
            Some(at) => self.constants[at].1.iter().cloned().collect(),
            None => self.file.first_values(column),
        }
    }

    fn rises(&self, column: usize) -> bool {
        column < self.width && self.file.rises(column)
    }

    fn log(&self) -> Option<&str> {
        self.file.log()
    }

    fn choose_roles(&self, passed_over: &[usize], options: &ReadOptions) -> Result<Roles> {
        // A folder such as date=2024-03-14 must not win over the file's own time.
        let is_headerless = self.conventions(options).is_headerless;
        let is_weak = |at: &usize| {
            is_headerless || Role::named(&self.constants[at - self.width].0).is_none_or(|role| role == Role::Ts)
        };
        let weak: Vec<usize> = (self.width..self.width + self.constants.len())
            .filter(is_weak)
            .chain(passed_over.iter().copied())
            .collect();
        roles_of(self, &weak, options).or_else(|error| {
            if is_headerless { Err(error) } else { roles_of(self, passed_over, options).map_err(|_| error) }
        })
    }

    fn infer_types(
        &self,
        roles: &Roles,
        keeps_others: bool,
        options: &ReadOptions,
        reporter: &dyn Reporter,
    ) -> Result<InferredTypes> {
        let times = roles.get(Role::Ts).into_iter().chain(roles.end).flat_map(|at| [Some(at), roles.time_of_day(at)]);
        let has_own_times = times.flatten().all(|at| at < self.width);
        let own = if has_own_times { roles.clone() } else { roles.without_times() };
        let mut inferred = self.file.infer_types(&own, keeps_others, options, reporter)?;
        if let Some(ts) = roles.get(Role::Ts).filter(|_| !has_own_times) {
            let mut inference = TimeInference::new(&self.column_names()[ts]);
            for value in self.first_values(ts) {
                inference.see(&if roles.time_of_day(ts).is_some() { joined(&value, "00:00") } else { value });
            }
            inferred.times = inference.finish(self.name(), options)?;
        }
        for (at, (_, value)) in (self.width..).zip(&self.constants) {
            inferred.columns.push(match value {
                None if !roles.uses(at) => DataType::Null,
                Some(text)
                    if !roles.uses(at) && text.parse::<i64>().is_ok_and(|number| number.to_string() == *text) =>
                {
                    DataType::Int64
                }
                _ => DataType::Utf8View,
            });
        }
        Ok(inferred)
    }

    fn split_rows(&self) -> Option<Vec<u64>> {
        self.file.split_rows()
    }

    fn extremes(&self, column: usize) -> Option<[ArrayRef; 2]> {
        if column < self.width { self.file.extremes(column) } else { None }
    }

    fn splits(self: Arc<Self>, columns: Vec<usize>, dictionaries: &[usize]) -> Result<RawSplits> {
        let own = columns.iter().copied().filter(|&at| at < self.width).collect();
        let splits = Arc::clone(&self.file).splits(own, dictionaries)?;
        Ok(Box::new(splits.map(move |split| {
            let (RawSplit { rows, batches }, this, columns) = (split?, Arc::clone(&self), columns.clone());
            let batches = batches.map(move |batch| {
                let mut batch = batch?;
                for (at, (_, value)) in (this.width..).zip(&this.constants) {
                    let constant = || {
                        Arc::new(std::iter::repeat_n(value.as_deref(), batch.rows).collect::<StringViewArray>())
                            as ArrayRef
                    };
                    batch.columns.push(columns.contains(&at).then(constant));
                }
                Ok(batch)
            });
            Ok(RawSplit { rows, batches: Box::new(batches) })
        })))
    }
}
