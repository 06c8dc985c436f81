//! The aggregate under `GROUP BY`, which keeps the times of all groups.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Float64Array};
use arrow::datatypes::Float64Type;
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use perennial_core::measure::persistence::PersistenceState;

use super::call::Call;
use crate::grouped_ticks::{GroupedTicks, Lists};

/// The times of every group so far.
#[derive(Debug)]
pub(super) struct GroupedOccurrences {
    pub call: Call,
    pub ticks: GroupedTicks,
}

impl GroupedOccurrences {
    /// An accumulator without groups or times.
    pub fn new(call: Call) -> Self {
        Self { call, ticks: GroupedTicks::default() }
    }

    fn to_state(lists: Lists, length: Option<f64>) -> Vec<ArrayRef> {
        let groups = lists.ends.len();

        let lengths = length.map_or(Float64Array::new_null(groups), |length| Float64Array::from_value(length, groups));
        vec![lists.into_array(), Arc::new(lengths)]
    }

    /// The value of the aggregate for each list, which it sorts.
    pub fn results(&self, lists: &mut Lists) -> Result<ArrayRef> {
        self.call.results((0..lists.ends.len()).map(|group| {
            let ticks = lists.group(group);
            ticks.sort_unstable();
            PersistenceState::of_sorted(self.call.clock, ticks.iter().copied())
        }))
    }
}

impl GroupsAccumulator for GroupedOccurrences {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total_groups: usize,
    ) -> Result<()> {
        self.call.length = self.call.length_from(values)?;
        let counted = self.call.counted(&values[0], filter)?;
        self.ticks.prepare(total_groups, counted.len());
        for (row, tick) in counted {
            self.ticks.push(groups[row], tick);
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total_groups: usize) -> Result<()> {
        self.call.length = self.call.length.or_else(|| states[1].as_primitive::<Float64Type>().iter().flatten().next());
        self.ticks.merge(states[0].as_list(), groups, total_groups);
        Ok(())
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        let lists = Lists::of_rows(self.call.counted(&values[0], filter)?, values[0].len());
        Ok(Self::to_state(lists, self.call.length_from(values)?))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(Self::to_state(self.ticks.take(emit_to), self.call.length))
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let mut lists = self.ticks.take(emit_to);
        self.results(&mut lists)
    }

    fn size(&self) -> usize {
        self.ticks.bytes()
    }
}
