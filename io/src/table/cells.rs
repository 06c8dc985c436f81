//! Converting one raw column into one of the table's.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int32Array, Int64Array, StringViewArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit};
use arrow::util::display::array_value_to_string;
use perennial_core::time::text::to_utc;

use super::plan::FilePlan;
use crate::error::{IoError, Result};
use crate::format::column_inference::is_infinity;
use crate::format::grouping::{PointMeaning, ungrouped};
use crate::format::rejects::BadRow;
use crate::format::times::{OUT_OF_RANGE, TimeStyle, number};
use crate::format::usual_times::UsualTimes;
use crate::options::{DateOrder, option};
use crate::schema::{Role, is_text};

/// The conversion of one raw column to the table's type. A value that fails becomes NULL and a bad row.
pub struct Cells<'a> {
    pub plan: &'a FilePlan,
    /// The column's position in its file.
    pub at: usize,
    pub bad: &'a mut Vec<BadRow>,
}

impl Cells<'_> {
    fn fail(&mut self, row: usize, value: String, problem: String) {
        self.bad.push(BadRow { row, cell: Some((self.plan.names[self.at].clone(), value)), problem });
    }

    /// Parses each value's text. A repeat of the value before is not parsed again.
    fn parsed<T: Copy, A: FromIterator<Option<T>>>(
        &mut self,
        raw: &ArrayRef,
        mut parse: impl FnMut(&str) -> Result<T, String>,
    ) -> Result<A> {
        let texts = self.checked_cast(raw, &DataType::Utf8View)?;
        let texts = texts.as_string_view();
        let (views, mut previous) = (texts.views(), None);
        let value = |(row, text): (usize, Option<&str>)| -> Option<T> {
            let text = text?;
            match &previous {
                Some((before, value)) if views[*before] == views[row] || texts.value(*before) == text => Some(*value),
                _ if text.trim().is_empty() => None,
                _ => {
                    let value = parse(text.trim()).map_err(|problem| self.fail(row, text.into(), problem)).ok()?;
                    previous = Some((row, value));
                    Some(value)
                }
            }
        };
        Ok(texts.iter().enumerate().map(value).collect())
    }

    /// Parses times in `style` into nanoseconds since 1970.
    fn nanoseconds(&mut self, raw: &ArrayRef, style: TimeStyle) -> Result<Int64Array> {
        let (rules, mut hint) = (&self.plan.rules, 0);
        let Some(texts) = raw.as_string_view_opt() else {
            return self.parsed(raw, |text| rules.parse(text, style, &mut hint));
        };
        let (mut times, mut usual) = (Vec::with_capacity(texts.len()), UsualTimes::new(rules, style));
        for text in texts {
            match text.map_or(Some(0), |text| usual.parse(text)) {
                Some(time) => times.push(time),
                None => return self.parsed(raw, |text| rules.parse(text, style, &mut hint)),
            }
        }
        Ok(Int64Array::new(times.into(), texts.nulls().cloned()))
    }

    /// Parses dates and times. The `order` may rest on the file's start, so a date that needs another has the whole
    /// file decide.
    fn written_times(&mut self, raw: &ArrayRef, order: Option<DateOrder>) -> Result<Int64Array> {
        let (plan, earlier) = (self.plan, self.bad.len());
        let times = self.nanoseconds(raw, TimeStyle::Written(order))?;
        let reads_in =
            |text: &str, order| plan.rules.parse(text.trim(), TimeStyle::Written(Some(order)), &mut 0).is_ok();
        let mut failed = self.bad[earlier..].iter().filter_map(|bad| bad.cell.as_ref());
        let needs_another = failed.any(|(_, text)| reads_in(text, DateOrder::Dmy) || reads_in(text, DateOrder::Mdy));
        let Some(all_dates) = plan.all_dates.as_ref().filter(|_| needs_another) else { return Ok(times) };
        self.bad.truncate(earlier);
        self.nanoseconds(raw, TimeStyle::Written(all_dates.order(&plan.roles, order)?))
    }

    /// The column without any points that group thousands. It is an error if they could be decimal points too.
    fn ungrouped(&self, raw: &ArrayRef) -> Result<ArrayRef> {
        match (self.plan.points.get(self.at), raw.as_string_view_opt()) {
            (Some(PointMeaning::Thousands), Some(texts)) => {
                Ok(Arc::new(texts.iter().map(|text| text.map(ungrouped)).collect::<StringViewArray>()))
            }
            (Some(PointMeaning::Ambiguous(value)), _) => Err(IoError::Invalid(format!(
                "{}, column {}: '{value}' is ambiguous, as its point could be a thousands separator; pass {} if it is, or false if not",
                self.plan.name,
                self.plan.names[self.at],
                option("decimal_comma", "true")
            ))),
            _ => Ok(Arc::clone(raw)),
        }
    }

    fn checked_cast(&mut self, raw: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
        if raw.data_type() == to {
            return Ok(Arc::clone(raw));
        }
        let converted = cast(raw, to)?;
        if converted.null_count() > raw.logical_null_count() {
            let problem =
                if to.is_temporal() { OUT_OF_RANGE.into() } else { format!("does not fit the column's type, {to}") };
            for row in (0..raw.len()).filter(|&row| converted.is_null(row) && raw.is_valid(row)) {
                self.fail(row, array_value_to_string(raw, row).unwrap_or_default(), problem.clone());
            }
        }
        Ok(converted)
    }

    /// Converts a column that has `role` to the type `to`. If `dictionaries` is set, a dictionary of names stays one.
    pub fn of_role(&mut self, role: Role, raw: &ArrayRef, to: &DataType, dictionaries: bool) -> Result<ArrayRef> {
        let is_optional_name = matches!(role, Role::Rel | Role::SrcLabel | Role::DstLabel);
        match (role, raw.data_type()) {
            (Role::Ts, _) => self.times(raw, to),
            (Role::Op, from) if !from.is_integer() || !has_only_ops(raw) => {
                let op = |text: &str| match number(text) {
                    Some(op @ (1.0 | -1.0)) => Ok(op as i32),
                    _ => Err("is no op, which must be 1 (insertion) or -1 (deletion)".into()),
                };
                Ok(Arc::new(self.parsed::<_, Int32Array>(raw, op)?))
            }
            (_, from) if from.is_floating() => {
                let floats = cast(raw, &DataType::Float64)?;
                let whole = |(row, value): (usize, Option<f64>)| match value.filter(|value| !value.is_nan())? {
                    value if value.fract() == 0.0 && value.abs() < 2_f64.powi(53) => Some(value as i64),
                    value => {
                        self.fail(row, value.to_string(), "is a float, but must be text or an integer".into());
                        None
                    }
                };
                let whole: Int64Array = floats.as_primitive::<Float64Type>().iter().enumerate().map(whole).collect();
                self.checked_cast(&(Arc::new(whole) as ArrayRef), to)
            }
            (_, DataType::Dictionary(..)) if dictionaries && is_text(to) => Ok(Arc::clone(raw)),
            // The PENminer files are written by Python, so a missing name is `None`.
            (_, DataType::Utf8View) if is_optional_name && self.plan.roles.is_penminer => {
                let names = raw.as_string_view().iter().map(|name| name.filter(|&name| name != "None"));
                Ok(Arc::new(names.collect::<StringViewArray>()))
            }
            _ => self.checked_cast(raw, to),
        }
    }

    /// Converts a column of times to the type `to`, by the file's time style and the user's time zone.
    pub fn times(&mut self, raw: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
        let raw = &self.ungrouped(raw)?;
        let (plan, from) = (self.plan, raw.data_type());
        let nanoseconds: Int64Array = match plan.time_style.unwrap_or(TimeStyle::Written(None)) {
            TimeStyle::Number { .. } if from.is_numeric() => return self.checked_cast(raw, to),
            TimeStyle::Number { .. } if to.is_integer() => self
                .parsed(raw, |text| text.parse().map_err(|_| "is not a whole number, as the other times are".into()))?,
            TimeStyle::Number { .. } => {
                return Ok(Arc::new(self.parsed::<_, Float64Array>(raw, |text| decimal(text, true))?));
            }
            _ if from.is_temporal() => {
                if from == to && (plan.rules.zone.is_none() || matches!(from, DataType::Timestamp(_, Some(_)))) {
                    return Ok(Arc::clone(raw));
                }
                let own_zone = if let DataType::Timestamp(_, zone) = from { zone.clone() } else { None };
                let is_local = own_zone.is_none() && plan.rules.zone.is_some();
                // Dates would overflow silently on their way to nanoseconds.
                let raw = if matches!(from, DataType::Timestamp(..)) {
                    raw
                } else {
                    &cast(raw, &DataType::Timestamp(TimeUnit::Millisecond, None))?
                };
                let instants = self.checked_cast(raw, &DataType::Timestamp(TimeUnit::Nanosecond, own_zone))?;
                let instants = cast(&instants, &DataType::Int64)?.as_primitive::<Int64Type>().clone();
                let in_zone =
                    |local| plan.rules.instant(chrono::DateTime::from_timestamp_nanos(local).naive_utc(), None).ok();
                if is_local { instants.unary_opt(in_zone) } else { instants }
            }
            TimeStyle::Written(order) => self.written_times(raw, order)?,
            style => self.nanoseconds(raw, style)?,
        };
        match to {
            DataType::Timestamp(TimeUnit::Nanosecond, _) | DataType::Int64 => Ok(cast(&nanoseconds, to)?),
            _ => Ok(cast(&cast(&nanoseconds, &DataType::Timestamp(TimeUnit::Nanosecond, None))?, to)?),
        }
    }

    /// Converts a column that has no role to the type `to`.
    pub fn other(&mut self, raw: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
        let plan = self.plan;
        let raw = &if to.is_numeric() { self.ungrouped(raw)? } else { Arc::clone(raw) };
        match to {
            DataType::Float64 if plan.conventions.is_text => {
                let float = |text: &str| match text.parse() {
                    Ok(infinity) if is_infinity(text) => Ok(infinity),
                    _ => decimal(text, plan.conventions.decimal_comma),
                };
                Ok(Arc::new(self.parsed::<_, Float64Array>(raw, float)?))
            }
            DataType::Timestamp(..) if plan.conventions.is_text => {
                Ok(cast(&self.nanoseconds(raw, TimeStyle::Written(None))?, to)?)
            }
            DataType::Timestamp(unit, Some(_)) if matches!(raw.data_type(), DataType::Timestamp(_, None)) => {
                // The column keeps its unit, as its times may lie beyond the range of nanoseconds.
                let locals = cast(&self.checked_cast(raw, &DataType::Timestamp(*unit, None))?, &DataType::Int64)?;
                let per_second = match unit {
                    TimeUnit::Second => 1,
                    TimeUnit::Millisecond => 1000,
                    TimeUnit::Microsecond => 1_000_000,
                    TimeUnit::Nanosecond => 1_000_000_000,
                };
                let in_zone = |ticks: i64| {
                    let local = chrono::DateTime::from_timestamp(ticks.div_euclid(per_second), 0)?.naive_utc();
                    ticks.checked_sub(
                        (local - to_utc(local, None, plan.rules.zone.as_ref())?).num_seconds() * per_second,
                    )
                };
                Ok(cast(&locals.as_primitive::<Int64Type>().unary_opt::<_, Int64Type>(in_zone), to)?)
            }
            _ => self.checked_cast(raw, to),
        }
    }
}

fn has_only_ops(integers: &ArrayRef) -> bool {
    let wide = cast(integers, &DataType::Int64).ok().filter(|wide| wide.null_count() == integers.null_count());
    wide.is_some_and(|wide| wide.as_primitive::<Int64Type>().iter().flatten().all(|op| op == 1 || op == -1))
}

fn decimal(text: &str, allows_comma: bool) -> Result<f64, String> {
    number(text)
        .filter(|_| allows_comma || !text.contains(','))
        .ok_or_else(|| "is not a finite number, as the others are".into())
}
