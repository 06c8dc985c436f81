//! The aggregate without `GROUP BY`, and as a window function.

use arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use perennial_core::measure::sliding::SlidingState;
use perennial_core::time::clock::Tick;

use super::call::Call;
use super::grouped::GroupedOccurrences;

/// One group, or one window frame.
///
/// Its times lie in a flat list until its value is asked for. Only a frame goes on after that, and it moves them
/// into a state that is cheap to change.
#[derive(Debug)]
pub(super) struct SingleGroup {
    rows: GroupedOccurrences,
    /// The times behind the first value.
    evaluated: Option<Vec<Tick>>,
    frame: Option<SlidingState>,
}

impl SingleGroup {
    /// An accumulator without times. One that `slides` can lose rows as well.
    pub fn new(call: Call, slides: bool) -> Self {
        Self { rows: GroupedOccurrences::new(call), evaluated: None, frame: slides.then(SlidingState::default) }
    }

    fn become_frame_if_evaluated(&mut self) {
        if let Some(ticks) = self.evaluated.take() {
            let frame = self.frame.insert(SlidingState::default());
            for tick in ticks {
                frame.insert(self.rows.call.clock, tick);
            }
        }
    }
}

impl Accumulator for SingleGroup {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.become_frame_if_evaluated();
        let Some(frame) = &mut self.frame else {
            return self.rows.update_batch(values, &vec![0; values[0].len()], None, 1);
        };
        let call = &mut self.rows.call;
        call.length = call.length_from(values)?;
        for (_, tick) in call.counted(&values[0], None)? {
            frame.insert(call.clock, tick);
        }
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let (frame, call) = (self.frame.get_or_insert_default(), &self.rows.call);
        for (_, tick) in call.counted(&values[0], None)? {
            frame.remove(call.clock, tick);
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        self.frame.is_some()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.rows.merge_batch(states, &vec![0; states[0].len()], 1)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.rows.ticks.prepare(1, 0);
        self.rows.state(EmitTo::All)?.iter().map(|column| ScalarValue::try_from_array(column, 0)).collect()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.become_frame_if_evaluated();
        if let Some(frame) = &self.frame {
            return ScalarValue::try_from_array(&self.rows.call.results([frame.state()].into_iter())?, 0);
        }
        self.rows.ticks.prepare(1, 0);
        let mut lists = self.rows.ticks.take(EmitTo::All);
        let result = self.rows.results(&mut lists)?;
        self.evaluated = Some(lists.ticks);
        ScalarValue::try_from_array(&result, 0)
    }

    fn size(&self) -> usize {
        let evaluated = self.evaluated.as_ref().map_or(0, |ticks| size_of_val(&ticks[..]));
        size_of::<Self>() + self.rows.size() + evaluated + self.frame.as_ref().map_or(0, SlidingState::bytes)
    }
}
