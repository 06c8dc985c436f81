//! A persistence table of any size as a few thousand points and a grid of counts for the rest.

use std::cmp::Ordering;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array, RecordBatch};
use arrow::compute::{cast, filter_record_batch};
use arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use hashbrown::HashMap;
use indicatif::HumanCount;
use perennial_core::measure::regions::{MIN_FREQUENCY, Region, classify};
use perennial_core::time::clock::{Clock, Tick};
use perennial_io::batch::compacted;
use perennial_io::message::{counted, listed};

use super::findings::ReportFindings;
use super::queries::TABLE_ROWS;

/// The most snippets that are drawn as points: a round value that bounds the size of the picture and the page.
const MAX_POINTS: usize = 3000;
/// How many of the strongest snippets in each region but the ordinary stay points, however crowded their place. It is a
/// round value that leaves over half of `MAX_POINTS` for those that stand alone.
const STRONGEST: usize = 400;
/// The columns and rows of the grid that counts the snippets that are not points. They are round values that give
/// nearly square cells of about five pixels.
pub const GRID: (usize, usize) = (150, 90);

/// A snippet that is drawn as a point, with its measures.
pub struct PlotPoint {
    pub snippet: String,
    /// The snippet as it is shown, which may be with the names of its nodes.
    pub label: String,
    pub frequency: f64,
    pub p: f64,
    pub score: f64,
    pub region: Region,
    pub w: f64,
    pub s: f64,
    /// The snippet's place in its region's table, counted from 0, if it is listed there.
    pub rank: Option<usize>,
    /// The best rank, from 1, of the listed findings of this snippet.
    pub finding: Option<i64>,
}

/// What a plot shows: some snippets as points, a grid of counts for the rest, and totals for the stream.
#[derive(Default)]
pub struct PlotData {
    pub points: Vec<PlotPoint>,
    /// For each cell of the grid, row by row, how many snippets of each region are there and are not points.
    pub cells: Vec<[u64; 4]>,
    /// How many snippets each region has, in the order of `Region::ALL`.
    pub counts: [u64; 4],
    pub highest_p: f64,
    pub highest_frequency: f64,
    pub updates: u64,
    pub occurrences: f64,
    pub extent: Option<(Tick, Tick)>,
    /// Whether the snippets were tested against chance, as they are for a report.
    pub is_tested: bool,
}

/// A row that was kept whole.
#[derive(Clone, Copy)]
struct Kept {
    batch: usize,
    row: usize,
    frequency: f64,
    p: f64,
    score: f64,
    region: Region,
}

fn numbers(batch: &RecordBatch, name: &str) -> Result<Option<Float64Array>> {
    let column = batch.column_by_name(name).filter(|column| column.data_type().is_numeric());
    Ok(column
        .map(|column| cast(column, &DataType::Float64))
        .transpose()?
        .map(|all| all.as_primitive::<Float64Type>().clone()))
}

fn texts(batch: &RecordBatch, name: &str) -> Result<Option<ArrayRef>> {
    Ok(batch.column_by_name(name).map(|column| cast(column, &DataType::Utf8View)).transpose()?)
}

impl PlotData {
    /// Reduces a query's result to plot data. It needs the columns `frequency` and `p`, and uses `region` and those of
    /// a persistence table if they are there. The snippets of `findings` all become points.
    pub async fn gather(mut batches: SendableRecordBatchStream, findings: Option<&ReportFindings>) -> Result<Self> {
        let schema = batches.schema();
        if ["frequency", "p"]
            .iter()
            .any(|name| !schema.field_with_name(name).is_ok_and(|field| field.data_type().is_numeric()))
        {
            let found = listed(schema.fields().iter().map(|field| field.name()));
            return plan_err!("a plot needs the numbers frequency and p; found {found}. Name them with AS");
        }
        let mut plot_data = Self { cells: vec![[0; 4]; GRID.0 * GRID.1], highest_frequency: 1.0, ..Self::default() };
        // Most snippets are too rare to classify. In a large table, only their place is kept.
        let (mut whole, mut kept, mut rare) = (Vec::new(), Vec::new(), Vec::<[f32; 2]>::new());
        let has_regions = schema.field_with_name("region").is_ok();
        while let Some(batch) = batches.try_next().await? {
            let (Some(frequency), Some(p)) = (numbers(&batch, "frequency")?, numbers(&batch, "p")?) else { continue };
            plot_data.count(&batch, &frequency)?;
            let (mut keeps, before) = (vec![false; batch.num_rows()], kept.len());
            for (at, (frequency, p)) in
                frequency.iter().zip(&p).enumerate().filter_map(|(at, (n, p))| Some((at, n.zip(p)?)))
            {
                if !(0.0..f64::INFINITY).contains(&p) || !(0.0..f64::INFINITY).contains(&frequency) {
                    return exec_err!(
                        "cannot plot a frequency of {frequency} with a p of {p}; both must be finite and not negative"
                    );
                }
                plot_data.highest_p = plot_data.highest_p.max(p);
                plot_data.highest_frequency = plot_data.highest_frequency.max(frequency);
                keeps[at] = frequency >= MIN_FREQUENCY || kept.len() <= MAX_POINTS || has_regions;
                if keeps[at] {
                    kept.push(Kept {
                        batch: whole.len(),
                        row: kept.len() - before,
                        frequency,
                        p,
                        score: 0.0,
                        region: Region::Ordinary,
                    });
                } else {
                    rare.push([frequency as f32, p as f32]);
                }
            }
            whole.push(compacted(&filter_record_batch(&batch, &BooleanArray::from(keeps))?)?);
        }
        let verdicts = classify(kept.iter().map(|kept| (kept.frequency, kept.p)));
        let regions = whole.iter().map(|batch| texts(batch, "region")).collect::<Result<Vec<_>>>()?;
        for (kept, (score, region)) in kept.iter_mut().zip(verdicts) {
            let given = regions[kept.batch].as_ref().map(|names| names.as_string_view().value(kept.row));
            kept.score = score;
            kept.region = Region::ALL.into_iter().find(|region| Some(region.name()) == given).unwrap_or(region);
        }
        for [frequency, p] in rare {
            let cell = plot_data.cell(frequency.into(), p.into());
            plot_data.cells[cell][Region::Ordinary as usize] += 1;
        }
        let mut found = HashMap::<&str, i64>::new();
        for finding in findings.iter().flat_map(|findings| &findings.listed) {
            let rank = found.entry(&finding.snippet).or_insert(finding.rank);
            *rank = finding.rank.min(*rank);
        }
        plot_data.is_tested = findings.is_some();
        plot_data.choose(&whole, kept, &found)?;
        Ok(plot_data)
    }

    fn count(&mut self, batch: &RecordBatch, frequency: &Float64Array) -> Result<()> {
        self.occurrences += arrow::compute::sum(frequency).unwrap_or(0.0);
        if let Some(sizes) = numbers(batch, "size")? {
            let singles = frequency.values().iter().zip(sizes.values()).filter(|(_, size)| **size == 1.0);
            self.updates += singles.map(|(frequency, _)| frequency).sum::<f64>() as u64;
        }
        let ticks = |name| batch.column_by_name(name).and_then(|times| Clock::of(times.data_type())?.ticks(times).ok());
        let ends = ticks("first_ts").zip(ticks("last_ts"));
        if let Some((first, last)) =
            ends.and_then(|(first, last)| first.iter().copied().min().zip(last.iter().copied().max()))
        {
            self.extent = Some(self.extent.map_or((first, last), |(since, until)| (since.min(first), until.max(last))));
        }
        Ok(())
    }

    /// Where a snippet is, from 0 to 1 across and up.
    pub fn place(&self, frequency: f64, p: f64) -> (f64, f64) {
        let across = if self.highest_p > 0.0 { p / self.highest_p } else { 0.0 };
        (across, if frequency > 1.0 { frequency.ln() / self.highest_frequency.max(10.0).ln() } else { 0.0 })
    }

    fn cell(&self, frequency: f64, p: f64) -> usize {
        let (across, up) = self.place(frequency, p);
        let step = |share: f64, steps: usize| ((share * (steps - 1) as f64 + 0.5) as usize).min(steps - 1);
        step(up, GRID.1) * GRID.0 + step(across, GRID.0)
    }

    /// Makes points of the snippets in `found`, of each region's strongest and of those that stand alone. It bins the others.
    fn choose(&mut self, batches: &[RecordBatch], kept: Vec<Kept>, found: &HashMap<&str, i64>) -> Result<()> {
        let names = batches.iter().map(|batch| texts(batch, "snippet")).collect::<Result<Vec<_>>>()?;
        let name = |kept: &Kept| names[kept.batch].as_ref().map_or("", |names| names.as_string_view().value(kept.row));
        let stronger = |a: &Kept, b: &Kept| -> Ordering {
            let by_score = match a.region {
                Region::Subtle => b.score.total_cmp(&a.score),
                Region::Bursty => a.score.total_cmp(&b.score),
                _ => Ordering::Equal,
            };
            by_score.then(b.p.total_cmp(&a.p)).then_with(|| name(a).cmp(name(b)))
        };
        let is_small = kept.len() <= MAX_POINTS;
        let mut by_region: [Vec<Kept>; 4] = Default::default();
        self.counts[Region::Ordinary as usize] = self.cells.iter().flatten().sum();
        for kept in kept {
            by_region[kept.region as usize].push(kept);
        }
        let (mut chosen, mut rest) = (Vec::new(), Vec::new());
        for (region, mut members) in Region::ALL.into_iter().zip(by_region) {
            self.counts[region as usize] += members.len() as u64;
            let strongest = if is_small {
                members.len()
            } else if region == Region::Ordinary {
                0
            } else {
                STRONGEST
            };
            if members.len() > strongest {
                members.select_nth_unstable_by(strongest, stronger);
                for kept in members.drain(strongest..) {
                    if found.contains_key(name(&kept)) {
                        chosen.push((kept, None));
                    } else {
                        rest.push((self.cell(kept.frequency, kept.p), kept));
                    }
                }
            }
            members.sort_unstable_by(stronger);
            let is_listed = |rank: &usize| *rank < TABLE_ROWS && region != Region::Ordinary;
            chosen.extend(members.into_iter().zip(0..).map(|(kept, rank)| (kept, Some(rank).filter(is_listed))));
        }
        for (cell, kept) in &rest {
            self.cells[*cell][kept.region as usize] += 1;
        }
        // The emptiest cells give up their snippets, for as long as there is room for all of them.
        let mut crowds: Vec<u64> = self.cells.iter().map(|cell| cell.iter().sum()).collect();
        let within = |most: u64| crowds.iter().filter(|&&crowd| crowd <= most).sum::<u64>();
        let most = (0..20).take_while(|&most| chosen.len() + within(most) as usize <= MAX_POINTS).last().unwrap_or(0);
        for crowd in &mut crowds {
            *crowd = u64::from(*crowd <= most);
        }
        for (cell, kept) in
            rest.into_iter().filter(|(cell, kept)| crowds[*cell] == 1 && kept.frequency >= MIN_FREQUENCY)
        {
            self.cells[cell][kept.region as usize] -= 1;
            chosen.push((kept, None));
        }
        // The order of a table's rows varies from run to run, and the picture must not.
        chosen.sort_by(|(a, _), (b, _)| a.region.cmp(&b.region).then_with(|| stronger(b, a)));
        for (kept, rank) in chosen {
            let row = batches[kept.batch].slice(kept.row, 1);
            let measure = |name| numbers(&row, name).map(|values| values.map_or(f64::NAN, |values| values.value(0)));
            let Kept { frequency, p, score, region, .. } = kept;
            self.points.push(PlotPoint {
                snippet: name(&kept).into(),
                label: name(&kept).into(),
                frequency,
                p,
                score,
                region,
                w: measure("w")?,
                s: measure("s")?,
                rank,
                finding: found.get(name(&kept)).copied(),
            });
        }
        Ok(())
    }

    /// A phrase that says how many snippets there are, and how many lie in each region but the ordinary.
    pub fn census(&self) -> String {
        let of = |region: Region| format!("{} {}", HumanCount(self.counts[region as usize]), region.name());
        let regions = [Region::Subtle, Region::Bursty, Region::Persistent].map(of);
        format!("{}, of which {}", counted(self.counts.iter().sum(), "snippet"), regions.join(", "))
    }
}
