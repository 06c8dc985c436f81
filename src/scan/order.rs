//! Stream order: `ts`, then `seq`, `src`, `dst`, `rel`, `op` and the labels.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::datatypes::Schema;
use perennial_core::graph::dictionary::{Dictionary, DictionaryReader};
use perennial_core::graph::update::Update;
use perennial_core::time::sort::sort_by_time;
use perennial_io::schema::{EdgeColumns, Role, is_integer};

/// Compares and sorts updates by time, and settles ties by their other columns.
#[derive(Clone)]
pub struct StreamOrder {
    dictionary: Arc<Dictionary>,
    /// Whether updates of one time are ordered too. Snippets of a single update do not need that.
    settles_ties: bool,
    labelled: bool,
    numeric: [bool; Role::ALL.len()],
}

impl StreamOrder {
    /// The order of edges with this schema. Names in integer columns compare as numbers.
    pub fn new(schema: &Schema, columns: EdgeColumns, dictionary: Arc<Dictionary>, settles_ties: bool) -> Self {
        let numeric =
            Role::ALL.map(|role| columns.get(role).is_some_and(|at| is_integer(schema.field(at).data_type())));
        Self { dictionary, settles_ties, labelled: columns.get(Role::SrcLabel).is_some(), numeric }
    }

    /// The order by time alone.
    pub fn by_time() -> Self {
        Self { dictionary: Arc::default(), settles_ties: false, labelled: false, numeric: Default::default() }
    }

    /// Whether sorting also orders the updates that share a time.
    pub fn settles_ties(&self) -> bool {
        self.settles_ties
    }

    /// Whether `updates` are in stream order, ties included.
    pub fn is_sorted(&self, updates: &[Update]) -> bool {
        let reader = self.dictionary.reader();
        let in_order = |a: &Update, b: &Update| {
            (a.ts, a.seq) < (b.ts, b.seq) || a == b || (a.ts == b.ts && self.compare_tied(&reader, a, b).is_le())
        };
        updates.is_sorted_by(in_order)
    }

    /// Sorts `updates` by time, and within a time if this order settles ties.
    pub fn sort(&self, updates: &mut [Update]) {
        self.sort_by(updates, |update| update);
    }

    /// Sorts things that each hold an update. Costs one pass if they are in order already.
    pub fn sort_by<T: Copy>(&self, items: &mut [T], update: impl Fn(&T) -> &Update) {
        if self.settles_ties && items.is_sorted_by(|a, b| (update(a).ts, update(a).seq) < (update(b).ts, update(b).seq))
        {
            return;
        }
        sort_by_time(items, &|item| update(item).ts);
        if self.settles_ties {
            let reader = self.dictionary.reader();
            for tie in items.chunk_by_mut(|a, b| update(a).ts == update(b).ts) {
                tie.sort_by(|a, b| self.compare_tied(&reader, update(a), update(b)));
            }
        }
    }

    fn compare_tied(&self, reader: &DictionaryReader, a: &Update, b: &Update) -> Ordering {
        let by_name = |role: Role, a, b| reader.names.compare(a, b, self.numeric[role as usize]);
        let by_kind = || {
            let parts =
                |update: &Update| if self.labelled { reader.edges.value(update.kind) } else { [0, 0, update.kind] };
            let ([a_src, a_dst, a_kind], [b_src, b_dst, b_kind]) = (parts(a), parts(b));
            by_name(Role::Rel, reader.rel(a_kind), reader.rel(b_kind))
                // A deletion's op is -1, so it comes first.
                .then((b_kind & 1).cmp(&(a_kind & 1)))
                .then_with(|| by_name(Role::SrcLabel, a_src, b_src))
                .then_with(|| by_name(Role::DstLabel, a_dst, b_dst))
        };
        (a.seq.cmp(&b.seq))
            .then_with(|| by_name(Role::Src, a.src, b.src))
            .then_with(|| by_name(Role::Dst, a.dst, b.dst))
            .then_with(by_kind)
    }
}
