//! The times of many groups in flat vectors, sorted out by group only when they are asked for.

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

impl Lists {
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
