//! Arrow batches of edges into [`Update`]s.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use arrow::array::{Array, ArrayAccessor, ArrayData, ArrayRef, AsArray, RecordBatch};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::datatypes::{DataType, Int32Type, Int64Type, UInt64Type};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use parking_lot::{RwLock, RwLockReadGuard};
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::graph::names::{ABSENT, EMPTY, NULL, NameId, NameInterner, SMALL, STEP};
use perennial_core::graph::update::Update;
use perennial_core::time::arrays::strict_cast;
use perennial_core::time::clock::{ALL_TIME, Clock, Tick};
use perennial_io::schema::{EdgeColumns, Role};

use super::view_cache::ViewCache;

/// Turns batches of edges into ticks and interned ids. It keeps the ids of a column's Arrow dictionary from one batch
/// to the next.
pub struct Encoder {
    columns: EdgeColumns,
    clock: Clock,
    dictionary: Arc<Dictionary>,
    /// Whether a NULL name gets the id `NULL`, so that a row lacks nothing unless it lacks its time.
    pub keeps_nulls: bool,
    dictionaries: [Option<(ArrayData, Vec<u32>)>; Role::ALL.len()],
    views: [ViewCache; Role::ALL.len()],
}

/// The encoded rows of one batch, column by column. A row that is null in `present` has arbitrary values.
#[derive(Default)]
pub struct Encoded {
    pub ticks: ScalarBuffer<Tick>,
    seq: Option<ScalarBuffer<i64>>,
    src: Vec<NameId>,
    dst: Vec<NameId>,
    kinds: Vec<u32>,
    /// Which rows have a time and both nodes, unless all do.
    pub present: Option<NullBuffer>,
}

impl Encoded {
    /// The update in `row`, with a count of 1.
    #[inline]
    pub fn update(&self, row: usize) -> Update {
        let seq = self.seq.as_ref().map_or(0, |seq| seq[row]);
        Update { ts: self.ticks[row], seq, src: self.src[row], dst: self.dst[row], kind: self.kinds[row], count: 1 }
    }

    /// The updates in `rows`, each with a count of 1 and with 0 for its `seq`.
    #[inline]
    pub fn updates(&self, rows: Range<usize>) -> impl ExactSizeIterator<Item = Update> {
        let edges = self.src[rows.clone()].iter().zip(&self.dst[rows.clone()]).zip(&self.kinds[rows.clone()]);
        let update = |(&ts, ((&src, &dst), &kind))| Update { ts, seq: 0, src, dst, kind, count: 1 };
        self.ticks[rows].iter().zip(edges).map(update)
    }

    /// How many rows lack a time or a node.
    pub fn incomplete(&self) -> u64 {
        self.present.as_ref().map_or(0, |present| present.null_count() as u64)
    }

    /// Keeps only the rows that have both nodes and a time within `ticks`.
    pub fn within(self, ticks: &RangeInclusive<Tick>) -> Self {
        if self.present.is_none() && (*ticks == ALL_TIME || self.ticks.iter().all(|tick| ticks.contains(tick))) {
            return self;
        }
        let is_kept = |&row: &usize| {
            ticks.contains(&self.ticks[row]) && self.present.as_ref().is_none_or(|present| present.is_valid(row))
        };
        let rows: Vec<usize> = (0..self.ticks.len()).filter(is_kept).collect();
        let numbers = |all: &ScalarBuffer<i64>| rows.iter().map(|&row| all[row]).collect();
        let [src, dst, kinds] =
            [&self.src, &self.dst, &self.kinds].map(|all| rows.iter().map(|&row| all[row]).collect());
        Self { ticks: numbers(&self.ticks), seq: self.seq.as_ref().map(numbers), src, dst, kinds, present: None }
    }

    /// Appends the rows to `updates`. Without a `seq` column, equal neighbours become one update with a count. Every
    /// row must have a time and both nodes.
    pub fn append_to(&self, updates: &mut Vec<Update>) {
        let rows = self.updates(0..self.ticks.len());
        // Equal rows that have a `seq` may yet be parted by a row from elsewhere.
        if let Some(seq) = &self.seq {
            updates.extend(rows.zip(seq.iter()).map(|(update, &seq)| Update { seq, ..update }));
            return;
        }
        for update in rows {
            if !updates.last_mut().is_some_and(|last| last.absorb(&update)) {
                updates.push(update);
            }
        }
    }
}

impl Encoder {
    /// Creates an encoder that reads `columns` and no others. If the labels are among them, it encodes for the label
    /// view.
    pub fn new(columns: EdgeColumns, clock: Clock, dictionary: Arc<Dictionary>) -> Self {
        Self {
            columns,
            clock,
            dictionary,
            keeps_nulls: false,
            dictionaries: Default::default(),
            views: Default::default(),
        }
    }

    /// Encodes every row of `batch`, and adds new names to the dictionary.
    pub fn encode(&mut self, batch: &RecordBatch) -> Result<Encoded> {
        let columns = self.columns;
        let column = |role| columns.get(role).map(|index| batch.column(index));
        let [ts, src, dst] = Role::REQUIRED.map(|role| columns.required(role).map(|index| batch.column(index)));
        let (ts, src, dst) = (ts?, src?, dst?);
        let required = if self.keeps_nulls { &[ts][..] } else { &[ts, src, dst] };
        let present = required.iter().fold(None, |present: Option<NullBuffer>, column| {
            NullBuffer::union(present.as_ref(), column.logical_nulls().as_ref())
        });

        let mut kinds = match column(Role::Rel) {
            Some(rel) => self.ids(Role::Rel, rel)?,
            None => vec![0; batch.num_rows()],
        };
        if let Some(op) = column(Role::Op) {
            mark_deletions(op, &mut kinds)?;
        }
        if let (Some(src), Some(dst)) = (column(Role::SrcLabel), column(Role::DstLabel)) {
            let (src, dst) = (self.ids(Role::SrcLabel, src)?, self.ids(Role::DstLabel, dst)?);
            let edges = (0..kinds.len()).map(|row| [src[row], dst[row], kinds[row]]);
            kinds = looked_up(&self.dictionary.edges, edges, |all, edge| all.find(edge), |all, edge| all.number(edge));
        }
        Ok(Encoded {
            ticks: self.clock.ticks(ts)?,
            seq: column(Role::Seq).map(sequence).transpose()?,
            src: self.ids(Role::Src, src)?,
            dst: self.ids(Role::Dst, dst)?,
            kinds,
            present: present.filter(|present| present.null_count() > 0),
        })
    }

    /// A name id for each row, or for `rel` an edge type.
    fn ids(&mut self, role: Role, column: &ArrayRef) -> Result<Vec<u32>> {
        let mut ids = self.ids_without_nulls(role, column)?;
        if self.keeps_nulls && column.logical_null_count() > 0 {
            fill_nulls(&mut ids, column, if role == Role::Rel { self.dictionary.rel_number(NULL) << 1 } else { NULL });
        }
        Ok(ids)
    }

    /// As `ids`, with NULL taken for the empty name.
    fn ids_without_nulls(&mut self, role: Role, column: &ArrayRef) -> Result<Vec<u32>> {
        let Some(coded) = column.as_any_dictionary_opt().filter(|d| !d.values().is_empty()) else {
            return self.plain_ids(role, column);
        };
        let values = coded.values().to_data();
        let ids = match self.dictionaries[role as usize].take() {
            Some((known, ids)) if known.ptr_eq(&values) => ids,
            _ => self.plain_ids(role, coded.values())?,
        };
        // The key of a NULL may be anything.
        let id = |key: usize| ids[key.min(ids.len() - 1)];
        let mut rows: Vec<u32> = match coded.keys().as_primitive_opt::<Int32Type>() {
            Some(keys) => keys.values().iter().map(|&key| id(key as usize)).collect(),
            None => coded.normalized_keys().into_iter().map(id).collect(),
        };
        fill_nulls(&mut rows, column, if role == Role::Rel { 0 } else { EMPTY });
        self.dictionaries[role as usize] = Some((values, ids));
        Ok(rows)
    }

    fn plain_ids(&mut self, role: Role, column: &ArrayRef) -> Result<Vec<u32>> {
        let names = &self.dictionary.names;
        if names.read().len() + column.len() > NameInterner::MAX_NAMES {
            return exec_err!(
                "the edges have more than {} distinct names; mine a part at a time",
                NameInterner::MAX_NAMES
            );
        }
        let integers = column.data_type().is_integer().then(|| strict_cast(column, &DataType::Int64).ok()).flatten();
        let ids = match &integers {
            Some(integers) => {
                let numbers = integers.as_primitive::<Int64Type>().values();
                let mut ids = if numbers.iter().fold(0, |bits, &number| bits | number as u64) < SMALL {
                    numbers.iter().map(|&number| (number as NameId) << 1).collect()
                } else {
                    looked_up(names, numbers.iter().copied(), NameInterner::find_integer, NameInterner::intern_integer)
                };
                fill_nulls(&mut ids, column, EMPTY);
                ids
            }
            None => match column.as_string_opt::<i32>() {
                Some(texts) => interned_column(names, texts),
                None => {
                    let texts = strict_cast(column, &DataType::Utf8View)?;
                    let texts = texts.as_string_view();
                    let intern = |rows: &[usize]| interned(names, rows.len(), |at| texts.value(rows[at]));
                    self.views[role as usize].ids(texts, intern).unwrap_or_else(|| interned_column(names, texts))
                }
            },
        };
        if role != Role::Rel {
            return Ok(ids);
        }
        let rels = looked_up(&self.dictionary.rels, ids.into_iter(), |all, id| all.find(id), |all, id| all.number(id));
        Ok(rels.into_iter().map(|rel| rel << 1).collect())
    }
}

/// The id of each text, or of the empty name for a NULL.
fn interned_column<'a>(names: &RwLock<NameInterner>, texts: impl ArrayAccessor<Item = &'a str>) -> Vec<NameId> {
    let nulls = texts.nulls().filter(|nulls| nulls.null_count() > 0);
    interned(
        names,
        texts.len(),
        |row| if nulls.is_some_and(|nulls| nulls.is_null(row)) { "" } else { texts.value(row) },
    )
}

/// The id of the `text` of each of `rows` rows. The exclusive lock is taken only for those that are new.
fn interned<'a>(names: &RwLock<NameInterner>, rows: usize, text: impl Fn(usize) -> &'a str) -> Vec<NameId> {
    let (mut ids, mut step) = (vec![0; rows], [""; STEP]);
    let mut reading = names.read();
    for (ids, start) in ids.chunks_mut(STEP).zip((0..).step_by(STEP)) {
        for (name, row) in step.iter_mut().zip(start..start + ids.len()) {
            *name = text(row);
        }
        reading.find_all(&step[..ids.len()], ids);
        // A thread that has new names need not wait for the whole column.
        RwLockReadGuard::bump(&mut reading);
    }
    drop(reading);
    if ids.contains(&ABSENT) {
        let mut writing = names.write();
        for (row, id) in ids.iter_mut().enumerate().filter(|(_, id)| **id == ABSENT) {
            *id = writing.intern(text(row));
        }
    }
    ids
}

/// Looks values up under the shared lock, and takes the exclusive one only for those that are new.
fn looked_up<T, V: Copy + PartialEq>(
    table: &RwLock<T>,
    values: impl Iterator<Item = V>,
    find: impl Fn(&T, V) -> Option<u32>,
    insert: impl Fn(&mut T, V) -> u32,
) -> Vec<u32> {
    let mut new = Vec::new();
    let mut previous = None;
    let reading = table.read();
    let look_up = |(row, value)| {
        let id = match previous {
            Some((same, id)) if same == value => Some(id),
            _ => find(&reading, value).inspect(|&id| previous = Some((value, id))),
        };
        id.unwrap_or_else(|| {
            new.push((row, value));
            0
        })
    };
    let mut ids: Vec<u32> = values.enumerate().map(look_up).collect();
    drop(reading);
    if !new.is_empty() {
        let mut writing = table.write();
        for (row, value) in new {
            ids[row] = insert(&mut writing, value);
        }
    }
    ids
}

fn fill_nulls(ids: &mut [u32], column: &dyn Array, with: u32) {
    if let Some(nulls) = column.logical_nulls().filter(|nulls| nulls.null_count() > 0) {
        for row in (!nulls.inner()).set_indices() {
            ids[row] = with;
        }
    }
}

fn mark_deletions(op: &ArrayRef, kinds: &mut [u32]) -> Result<()> {
    let refuse = |value: &dyn std::fmt::Display| {
        exec_datafusion_err!("column op holds {value}; it must be 1 (insertion) or -1 (deletion)")
    };
    let op = strict_cast(op, &DataType::Int64).map_err(|_| refuse(&"a huge number"))?;
    for (kind, op) in kinds.iter_mut().zip(op.as_primitive::<Int64Type>()) {
        match op {
            Some(1) | None => {}
            Some(-1) => *kind |= 1,
            Some(other) => return Err(refuse(&other)),
        }
    }
    Ok(())
}

/// Numbers that sort as `seq` does, with NULL last.
fn sequence(seq: &ArrayRef) -> Result<ScalarBuffer<i64>> {
    if let Some(unsigned) = seq.as_primitive_opt::<UInt64Type>() {
        return Ok(unsigned.iter().map(|seq| seq.map_or(i64::MAX, |seq| seq as i64 ^ i64::MIN)).collect());
    }
    let seq = strict_cast(seq, &DataType::Int64)?;
    let seq = seq.as_primitive::<Int64Type>();
    Ok(match seq.null_count() {
        0 => seq.values().clone(),
        _ => seq.iter().map(|seq| seq.unwrap_or(i64::MAX)).collect(),
    })
}
