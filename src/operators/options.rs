//! The arguments of `snippets(…)`, as given and as checked against the edges.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use arrow::datatypes::{DataType, Schema};
use arrow::util::display::array_value_to_string;
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_datafusion_err, plan_err};
use indicatif::HumanCount;
use perennial_core::error::CoreError;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::mining::params::{MAX_SIZE, MiningParams, NodeView};
use perennial_core::time::clock::{Clock, Tick};
use perennial_core::time::interval::{Duration, Interval};
use perennial_io::message::listed;
use perennial_io::schema::{EdgeColumns, Role};
use perennial_udfs::time_argument;
use serde::{Deserialize, Serialize};

use crate::scan::stream::FirstPass;

/// What stands for a node in a snippet.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum View {
    /// The node itself.
    #[default]
    Id,
    /// Its label, from the columns `src_label` and `dst_label`.
    Label,
    /// The position of its first appearance in the snippet, which gives temporal motifs.
    Order,
}

impl FromStr for View {
    type Err = DataFusionError;

    fn from_str(name: &str) -> Result<Self> {
        let known =
            [Self::Id, Self::Label, Self::Order].into_iter().find(|view| view.to_string() == name.to_lowercase());
        known.ok_or_else(|| plan_datafusion_err!("unknown view '{name}'; use 'id', 'label' or 'order'"))
    }
}

impl fmt::Display for View {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Id => "id",
            Self::Label => "label",
            Self::Order => "order",
        })
    }
}

/// The named arguments of `snippets(…)`. Start from [`Default::default`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SnippetOptions {
    /// The most updates in a snippet, from 1 to 8.
    pub max_size: usize,
    /// An interval, or a number in the unit of time. Required when `max_size` is above 1.
    pub max_duration: ScalarValue,
    /// What stands for a node.
    pub view: View,
    /// The start of the stream, inclusive. NULL stands for its first update.
    pub since: ScalarValue,
    /// The end of the stream, inclusive. NULL stands for its last update.
    pub until: ScalarValue,
    /// The most occurrences that one node may make within one `max_duration` before the query is refused.
    pub hub_limit: u64,
    /// Whether direction counts. If not, `a->b` and `b->a` are both `a--b`.
    pub directed: bool,
}

impl Default for SnippetOptions {
    fn default() -> Self {
        Self {
            max_size: 1,
            max_duration: ScalarValue::Null,
            view: View::Id,
            since: ScalarValue::Null,
            until: ScalarValue::Null,
            hub_limit: 100_000_000,
            directed: true,
        }
    }
}

/// The options of a `snippets(…)` call, with their times converted to the clock of one edge table.
#[derive(Debug, Clone)]
pub struct Spec {
    pub options: SnippetOptions,
    pub ts_type: DataType,
    pub clock: Clock,
    pub max_duration: Duration,
    pub interval: Interval,
    /// Whether the edges stand for the rows of a GROUP BY, in which NULL is a key like any other.
    pub groups_rows: bool,
    /// It is set where several operators read these edges one after another.
    pub first_pass: Option<Arc<FirstPass>>,
}

impl Spec {
    /// Checks `options` against the schema of the edges. Errors name the SQL function `function`.
    pub fn new(function: &str, edges: &Schema, options: SnippetOptions) -> Result<Self> {
        if !(1..=MAX_SIZE).contains(&options.max_size) {
            return plan_err!("{function}: max_size must be from 1 to {MAX_SIZE}, not {}", options.max_size);
        }
        if options.max_size > 1 && options.max_duration.is_null() {
            return plan_err!(
                "{function}: max_size => {} needs max_duration, the longest time from a snippet's first update to \
                 its last; add max_duration => INTERVAL '10 minutes', or a number in the unit of ts",
                options.max_size
            );
        }
        let columns = EdgeColumns::find(function, edges, &options.roles())?;
        if options.view == View::Label
            && (columns.get(Role::SrcLabel).is_none() || columns.get(Role::DstLabel).is_none())
        {
            return plan_err!(
                "{function}: view => 'label' needs the columns src_label and dst_label; found {}. Join the labels \
                 to the edges, or choose another view",
                listed(edges.fields().iter().map(|field| field.name()))
            );
        }
        Self::on_clock(function, edges.field(columns.required(Role::Ts)?).data_type(), options)
    }

    /// Converts the times in `options` for a time column of type `ts_type`, without checking the other options.
    pub fn on_clock(function: &str, ts_type: &DataType, options: SnippetOptions) -> Result<Self> {
        let ts_type = Clock::plain_type(ts_type);
        let clock = Clock::of(&ts_type).ok_or_else(|| plan_datafusion_err!("{function}: ts is a {ts_type}"))?;
        let max_duration = if options.max_duration.is_null() { &0.into() } else { &options.max_duration };
        let max_duration = time_argument::duration(function, "max_duration", &ts_type, max_duration)?;
        let interval = time_argument::interval(function, &ts_type, &options.since, &options.until)?;
        Ok(Self { options, ts_type, clock, max_duration, interval, groups_rows: false, first_pass: None })
    }

    /// The options in the form that the mining algorithms take.
    pub fn params(&self) -> MiningParams {
        let view = match self.options.view {
            View::Id => NodeView::Id,
            View::Label => NodeView::Label,
            View::Order => NodeView::Order,
        };
        let Self { clock, max_duration, interval, .. } = *self;
        MiningParams {
            max_size: self.options.max_size,
            max_duration,
            view,
            hub_limit: self.options.hub_limit,
            clock,
            interval,
        }
    }

    /// The dictionary for a run with these options, which is empty unless an earlier pass has filled it.
    pub fn dictionary(&self) -> Arc<Dictionary> {
        let new = || Arc::new(Dictionary::new(self.options.directed));
        self.first_pass.as_ref().map_or_else(new, |first| Arc::clone(&first.dictionary))
    }

    /// A tick as the column `ts` would show it.
    pub fn time_text(&self, tick: Tick) -> Result<String> {
        Ok(array_value_to_string(&self.clock.times(vec![tick].into(), &self.ts_type)?, 0)?)
    }

    /// Words an error of the mining, with the time and the arguments as the user knows them.
    pub fn explain(&self, error: CoreError) -> DataFusionError {
        let CoreError::HubLimit { node, updates, ts } = error else { return error.into() };
        let SnippetOptions { max_size, hub_limit, .. } = self.options;
        DataFusionError::ResourcesExhausted(format!(
            "node '{node}' has {} updates within max_duration at ts {}, which make more than {} occurrences of up to \
             {max_size} updates; lower max_duration or max_size, leave the node out, or raise hub_limit => {hub_limit}",
            HumanCount(updates),
            self.time_text(ts).unwrap_or_default(),
            HumanCount(hub_limit),
        ))
    }

    /// The size, the view and any times that were given, as EXPLAIN shows them.
    pub fn details(&self) -> Vec<String> {
        let options = &self.options;
        let given = [("max_duration", &options.max_duration), ("since", &options.since), ("until", &options.until)];
        let given = (given.into_iter().filter(|(_, value)| !value.is_null()))
            .map(|(name, value)| format!("{name}={}", perennial_udfs::argument::described(value)));
        let always = [format!("max_size={}", options.max_size), format!("view={}", options.view)];
        always.into_iter().chain((!options.directed).then(|| "directed=false".into())).chain(given).collect()
    }
}

impl SnippetOptions {
    /// The columns that can affect the result when the order of single updates matters too. They always include `seq`.
    pub(crate) fn roles_in_order(&self) -> Vec<Role> {
        Self { max_size: MAX_SIZE, ..self.clone() }.roles()
    }

    /// The columns that can affect the result.
    pub(crate) fn roles(&self) -> Vec<Role> {
        let matters = |role: &Role| match role {
            Role::Seq => self.max_size > 1,
            Role::SrcLabel | Role::DstLabel => self.view == View::Label,
            _ => true,
        };
        Role::ALL.into_iter().filter(matters).collect()
    }
}
