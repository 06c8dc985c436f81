//! The times of many groups in flat vectors, sorted out by group only when they are asked for.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, LargeListArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, FieldRef, Int64Type};
use datafusion::logical_expr::EmitTo;
use perennial_core::time::clock::Tick;

/// The times of every group of an aggregate. Each takes 12 bytes, and 8 more while they are sorted by group.
#[derive(Debug, Default)]
pub(crate) struct GroupedTicks {
    arrived_groups: Vec<u32>,
    arrived_ticks: Vec<Tick>,
    /// The times that are already sorted by group. DataFusion may take the groups a batch at a time.
    settled: Lists,
    taken: usize,
    groups: usize,
}

/// The times of consecutive groups, end to end.
#[derive(Debug, Default)]
pub(crate) struct Lists {
    pub ticks: Vec<Tick>,
    pub ends: Vec<usize>,
}

/// The item of the list in which a partial state holds its times.
pub(crate) fn tick_field() -> FieldRef {
    Field::new_list_field(DataType::Int64, true).into()
}

impl Lists {
    /// A list for each of `rows` rows, which holds the row's time if `counted` has one.
    pub fn of_rows(counted: impl IntoIterator<Item = (usize, Tick)>, rows: usize) -> Self {
        let mut lists = Self::default();
        for (row, tick) in counted {
            lists.ends.resize(row, lists.ticks.len());
            lists.ticks.push(tick);
        }
        lists.ends.resize(rows, lists.ticks.len());
        lists
    }

    /// The lists as a column of partial states.
    pub fn into_array(self) -> ArrayRef {
        let offsets = OffsetBuffer::new([0].into_iter().chain(self.ends.iter().map(|&end| end as i64)).collect());
        Arc::new(LargeListArray::new(tick_field(), offsets, Arc::new(Int64Array::from(self.ticks)), None))
    }

    fn start(&self, group: usize) -> usize {
        group.checked_sub(1).map_or(0, |previous| self.ends[previous])
    }

    /// The times of one group.
    pub fn group(&mut self, group: usize) -> &mut [Tick] {
        let start = self.start(group);
        &mut self.ticks[start..self.ends[group]]
    }
}

impl GroupedTicks {
    /// Sets the number of groups, and makes room for `ticks` more times. It grows gently, so that spilling
    /// starts when memory is really used.
    pub fn prepare(&mut self, groups: usize, ticks: usize) {
        self.groups = groups;
        if self.arrived_ticks.capacity() - self.arrived_ticks.len() < ticks {
            let more = ticks.max(self.arrived_ticks.len() / 2);
            self.arrived_groups.reserve_exact(more);
            self.arrived_ticks.reserve_exact(more);
        }
    }

    /// Adds a time to a group.
    #[inline]
    pub fn push(&mut self, group: usize, tick: Tick) {
        self.arrived_groups.push(group as u32);
        self.arrived_ticks.push(tick);
    }

    /// Adds each of the partial states in `lists` to its one of `groups`, of which there are `total_groups`.
    pub fn merge(&mut self, lists: &LargeListArray, groups: &[usize], total_groups: usize) {
        let (offsets, ticks) = (lists.offsets(), lists.values().as_primitive::<Int64Type>().values());
        self.prepare(total_groups, (offsets[groups.len()] - offsets[0]) as usize);
        for (&group, ends) in groups.iter().zip(offsets.windows(2)) {
            for &tick in &ticks[ends[0] as usize..ends[1] as usize] {
                self.push(group, tick);
            }
        }
    }

    /// Removes and returns the times of the groups that `emit_to` names. The rest are renumbered from 0.
    pub fn take(&mut self, emit_to: EmitTo) -> Lists {
        if !self.arrived_ticks.is_empty() || self.settled.ends.len() - self.taken != self.groups {
            self.settle();
        }
        let count = match emit_to {
            EmitTo::All => self.groups,
            EmitTo::First(count) => count,
        };
        self.groups -= count;
        if self.groups == 0 && self.taken == 0 {
            return std::mem::take(&mut self.settled);
        }
        let (start, end) = (self.settled.start(self.taken), self.settled.start(self.taken + count));
        let ends = self.settled.ends[self.taken..][..count].iter().map(|end| end - start).collect();
        let lists = Lists { ticks: self.settled.ticks[start..end].to_vec(), ends };
        self.taken += count;
        if self.groups == 0 {
            *self = Self::default();
        }
        lists
    }

    /// Sorts all the times by group, with a counting sort.
    fn settle(&mut self) {
        let mut earlier = std::mem::take(&mut self.settled);
        for (group, old) in (std::mem::take(&mut self.taken)..earlier.ends.len()).enumerate() {
            for &tick in earlier.group(old).iter() {
                self.push(group, tick);
            }
        }
        drop(earlier);
        let groups = std::mem::take(&mut self.arrived_groups);
        let arrived = std::mem::take(&mut self.arrived_ticks);
        let mut next = vec![0; self.groups];
        for &group in &groups {
            next[group as usize] += 1;
        }
        let mut total = 0;
        for slot in &mut next {
            total += std::mem::replace(slot, total);
        }
        let mut ticks = vec![0; total];
        for (group, tick) in groups.into_iter().zip(arrived) {
            ticks[next[group as usize]] = tick;
            next[group as usize] += 1;
        }
        self.settled = Lists { ticks, ends: next };
    }

    /// The memory that the times take, in bytes, with the room needed to sort them.
    pub fn bytes(&self) -> usize {
        let arrived = self.arrived_ticks.capacity() * 12 + self.arrived_ticks.len() * 8;
        arrived + (self.settled.ticks.capacity() + self.settled.ends.capacity().max(self.groups)) * 8
    }
}
