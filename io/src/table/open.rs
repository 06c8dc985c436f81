//! Opening files: what each one is, and how to read it as part of one table.

use arrow::array::{ArrayRef, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Schema};

use super::plan::FilePlan;
use super::unify::unify;
use crate::error::Result;
use crate::format::inference::TimeSurvey;
use crate::format::parquet::ParquetFile;
use crate::format::roles::Roles;
use crate::format::text::file::TextFile;
use crate::format::text::layout::Syntax;
use crate::format::times::{TimeRules, TimeStyle, epoch_unit};
use crate::message::counted;
use crate::options::{Format, Purpose, ReadOptions};
use crate::reporter::Reporter;
use crate::schema::Role;
use crate::storage::file::StoredFile;
use crate::storage::unpack::{Input, peek, unreadable};

#[derive(Debug, Clone)]
pub enum Opened {
    Parquet(ParquetFile),
    Text(TextFile),
}

impl Opened {
    pub fn new(input: Input, options: &ReadOptions, reporter: &dyn Reporter) -> Result<Self> {
        let failed = |error| unreadable(&input.name, &error);
        let is_parquet = |start: &[u8]| match options.file_format {
            Some(format) => format == Format::Parquet,
            None => start == b"PAR1" || input.name.to_lowercase().ends_with(".parquet"),
        };
        if !input.is_member() && is_parquet(&input.file.read_range(0..input.file.bytes.min(4)).map_err(failed)?) {
            return ParquetFile::open(input.file).map(Self::Parquet);
        }
        let (start, mut content) = peek(input.content()?, 4).map_err(failed)?;
        if is_parquet(&start) {
            return ParquetFile::open(StoredFile::copy_of(input.name.clone(), &mut content).map_err(failed)?)
                .map(Self::Parquet);
        }
        TextFile::open(input, options, reporter).map(Self::Text)
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Parquet(file) => file.name(),
            Self::Text(file) => &file.input.name,
        }
    }

    pub fn column_names(&self) -> Vec<String> {
        match self {
            Self::Parquet(file) => file.schema().fields().iter().map(|field| field.name().clone()).collect(),
            Self::Text(file) => file.layout.names.clone(),
        }
    }

    fn has_edge_names(&self) -> bool {
        let names = self.column_names();
        Role::REQUIRED.iter().all(|role| names.iter().any(|name| name.eq_ignore_ascii_case(role.name())))
    }

    fn roles(&self, options: &ReadOptions) -> Result<Roles> {
        let sample = match self {
            Self::Text(file) if !file.layout.has_names() => Some(file.sample()?),
            _ => None,
        };
        Roles::choose(self.name(), &self.column_names(), sample.as_deref(), options)
    }

    fn plan(
        &self,
        roles: Roles,
        keeps_others: bool,
        options: &ReadOptions,
        reporter: &dyn Reporter,
    ) -> Result<FilePlan> {
        let (time_style, types) = match self {
            Self::Text(file) => file.survey(&roles, keeps_others, options, reporter)?,
            Self::Parquet(file) => {
                let style = roles.get(Role::Ts).map(|ts| parquet_times(file, ts, options)).transpose()?.flatten();
                (style, file.schema().fields().iter().map(|field| field.data_type().clone()).collect())
            }
        };
        let text = if let Self::Text(file) = self { Some(file) } else { None };
        Ok(FilePlan {
            name: self.name().into(),
            names: self.column_names(),
            types,
            roles,
            time_style,
            rules: TimeRules::new(options)?,
            is_text: text.is_some(),
            is_sparse: text.is_some_and(|file| file.layout.syntax == Syntax::Json),
            takes_floats: options.purpose == Purpose::Edges || !self.has_edge_names(),
            decimal_comma: text.is_some_and(|file| file.has_decimal_commas(options)),
            feeds: Vec::new(),
        })
    }
}

fn parquet_times(file: &ParquetFile, ts: usize, options: &ReadOptions) -> Result<Option<TimeStyle>> {
    let field = file.schema().field(ts);
    let data_type = field.data_type();
    if data_type.is_temporal() {
        return Ok(Some(TimeStyle::Typed));
    }
    // Numbers in a column called ts count in their own unit, as in any edge table.
    let is_as_it_stands =
        field.name().eq_ignore_ascii_case("ts") && options.time_unit.is_none() && options.time_format.is_none();
    if data_type.is_numeric() && is_as_it_stands {
        return Ok(Some(TimeStyle::Number { whole: data_type.is_integer() }));
    }
    if !data_type.is_numeric() && !data_type.is_string() && !data_type.is_binary() {
        return Ok(None);
    }
    let mut survey = TimeSurvey::default();
    for batch in (0..file.groups().len()).flat_map(|group| file.read(group, vec![ts])) {
        cast(batch?.column(0), &DataType::Utf8View)?
            .as_string_view()
            .iter()
            .flatten()
            .for_each(|text| survey.see(text.trim()));
        if data_type.is_numeric() || survey.is_settled(options) {
            break;
        }
    }
    survey.style(file.name(), options)
}

/// Plain numbers that look like times since 1970 in a different unit from file to file are such times.
fn unify_epoch_units(files: &[Opened], plans: &mut [FilePlan]) {
    let unit = |(file, plan): (&Opened, &FilePlan)| {
        let (Opened::Parquet(file), Some(TimeStyle::Number { .. })) = (file, plan.time_style) else { return None };
        let units = |extremes: &ArrayRef| {
            let numbers = cast(extremes, &DataType::Float64).ok()?;
            Some(
                numbers
                    .as_primitive::<arrow::datatypes::Float64Type>()
                    .iter()
                    .map(|n| n.and_then(epoch_unit))
                    .collect::<Vec<_>>(),
            )
        };
        let all = file.extremes(plan.roles.get(Role::Ts)?)?.iter().map(units).collect::<Option<Vec<_>>>()?.concat();
        all.first().copied().flatten().filter(|first| all.iter().all(|unit| *unit == Some(*first)))
    };
    let units: Vec<_> = files.iter().zip(plans.iter()).map(unit).collect();
    let has_instants = plans.iter().any(|plan| !matches!(plan.time_style, None | Some(TimeStyle::Number { .. })));
    if has_instants || units.iter().flatten().any(|unit| Some(unit) != units.iter().flatten().next()) {
        for (plan, unit) in plans.iter_mut().zip(units) {
            plan.time_style = unit.map(|unit| TimeStyle::Epoch { unit, guessed: true }).or(plan.time_style);
        }
    }
}

/// The plan for each file, the schema that they share, and whether that is an edge table's.
pub fn plan_table(
    files: &[Opened],
    options: &ReadOptions,
    reporter: &dyn Reporter,
) -> Result<(Vec<FilePlan>, Schema, bool)> {
    let choose = || files.iter().map(|file| file.roles(options)).collect::<Result<Vec<_>>>();
    let wants_edges =
        |file: &Opened| matches!(file, Opened::Text(text) if !text.layout.has_names() || file.has_edge_names());
    let roles = match options.purpose {
        Purpose::Table => files.iter().all(wants_edges).then(choose).and_then(Result::ok),
        _ => Some(choose()?),
    };
    let is_edges = roles.is_some();
    let is_edge_table = files.iter().all(|file| matches!(file, Opened::Parquet(_)) && file.has_edge_names());
    let keeps_others = options.purpose != Purpose::Mining;
    let roles = roles.unwrap_or_else(|| vec![Roles::default(); files.len()]);
    let mut plans = files
        .iter()
        .zip(roles)
        .map(|(file, roles)| file.plan(roles, keeps_others, options, reporter))
        .collect::<Result<Vec<_>>>()?;
    unify_epoch_units(files, &mut plans);
    let schema =
        unify(&mut plans, options.purpose == Purpose::Edges || !is_edge_table, keeps_others, options, reporter)?;
    announce(files, &plans, is_edges, reporter);
    Ok((plans, schema, is_edges))
}

/// Says what was chosen, once for each way of reading. A Parquet edge table needs no word.
fn announce(files: &[Opened], plans: &[FilePlan], is_edges: bool, reporter: &dyn Reporter) {
    let mut ways: Vec<(String, Vec<&str>)> = Vec::new();
    for (file, plan) in files.iter().zip(plans).filter(|_| is_edges) {
        let is_plain =
            |role: &Role| plan.roles.get(*role).is_none_or(|at| plan.names[at].eq_ignore_ascii_case(role.name()));
        let is_typed = matches!(plan.time_style, None | Some(TimeStyle::Typed | TimeStyle::Number { .. }));
        if !plan.is_text && is_typed && plan.roles.end.is_none() && Role::ALL.iter().all(is_plain) {
            continue;
        }
        let mut way = plan.roles.describe(&plan.names);
        way.extend(plan.time_style.map(|style| format!("; times are {}", style.describe())));
        if let Opened::Text(TextFile { layout, .. }) = file
            && layout.lines_before_data > u64::from(layout.header.is_some())
        {
            way += &format!("; rows start at line {}", layout.lines_before_data + 1);
        }
        match ways.iter_mut().find(|(known, _)| *known == way) {
            Some((_, names)) => names.push(&plan.name),
            None => ways.push((way, vec![&plan.name])),
        }
    }
    for (way, names) in ways {
        let others = if names.len() > 1 {
            format!(" and {}", counted(names.len() as u64 - 1, "other file"))
        } else {
            String::new()
        };
        reporter.note(&format!("{}{others}: {way}", names[0]));
    }
}
