//! When the stream's rows came, in fixed memory: the recent ones exactly, and earlier ones ever more sparsely.

use std::collections::VecDeque;

use crate::anomaly::evidence::StreamStats;
use crate::chance::stream_times::StreamTimes;

/// The times that a level keeps. It is a round value that gives each gap of a beat some tens of them.
const LEVEL_TIMES: usize = 8192;
/// Each level keeps one in four of the rows of the level before.
const BITS_PER_LEVEL: u32 = 2;

/// The latest times of every so many rows.
#[derive(Debug, Clone, Default)]
pub struct Level {
    pub(in crate::anomaly) times: VecDeque<f64>,
}

/// The times of the stream's rows.
#[derive(Debug, Clone, Default)]
pub struct RowHistory {
    pub(in crate::anomaly) levels: Vec<Level>,
    /// The smallest step of time so far, or 0.
    pub(in crate::anomaly) step: f64,
}

impl RowHistory {
    /// Records the current update.
    #[inline]
    pub fn record(&mut self, stats: &StreamStats) {
        if stats.step > 0.0 && (self.step == 0.0 || stats.step < self.step) {
            self.step = stats.step;
        }
        let levels = 1 + (stats.updates.trailing_zeros() / BITS_PER_LEVEL) as usize;
        if self.levels.len() < levels {
            self.levels.resize_with(levels, Level::default);
        }
        for Level { times } in &mut self.levels[..levels] {
            if times.len() == LEVEL_TIMES {
                times.pop_front();
            }
            times.push_back(stats.elapsed);
        }
    }

    /// The distribution of the rows from `start` on, as finely as it is known.
    pub fn since(&self, start: f64) -> StreamTimes {
        let reaches = |level: &Level| level.times.len() < LEVEL_TIMES || level.times[0] <= start;
        let number = self.levels.iter().position(reaches).unwrap_or(self.levels.len() - 1);
        let times = &self.levels[number].times;
        let kept = times.range(times.partition_point(|&time| time < start)..).copied().collect();
        let stride = f64::from(BITS_PER_LEVEL * number as u32).exp2();
        StreamTimes::of_sample(kept, stride, None, self.step)
    }
}
