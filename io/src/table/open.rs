//! Works out how to read each of some open files as part of one table.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Schema};

use super::node_names::{agree_on_nodes, agree_on_positions};
use super::plan::FilePlan;
use super::unify::unify;
use crate::error::Result;
use crate::format::companion::{are_days, are_times_of_day};
use crate::format::evidence::Values;
use crate::format::file_format::{FileFormat, InferredTypes};
use crate::format::names::{is_among, words};
use crate::format::roles::Roles;
use crate::format::time_inference::unshown_order;
use crate::format::times::{TimeRules, TimeStyle, epoch_unit, written};
use crate::message::counted;
use crate::options::{DateOrder, ReadMode, ReadOptions, option};
use crate::reporter::Reporter;
use crate::schema::{Role, is_text};

fn has_edge_names(file: &dyn FileFormat) -> bool {
    let names = file.column_names();
    Role::REQUIRED.iter().all(|role| names.iter().any(|name| name.eq_ignore_ascii_case(role.name())))
}

fn plan_file(file: &dyn FileFormat, roles: Roles, inferred: InferredTypes, options: &ReadOptions) -> Result<FilePlan> {
    let nulls_in = |(at, data_type): (usize, &DataType)| {
        // AWS writes its flow logs to Parquet with the same marker as to text.
        let is_node = [Role::Src, Role::Dst].iter().any(|&role| roles.get(role) == Some(at));
        let may_be_log = is_node && is_text(data_type) && !has_edge_names(file);
        let has_addresses = || {
            let values = Values(file.first_values(at).into_iter().filter(|value| value != "-").collect());
            values.0.is_empty() || values.are_addresses()
        };
        options
            .nulls
            .clone()
            .unwrap_or_else(|| if may_be_log && has_addresses() { vec!["-".into()] } else { Vec::new() })
    };
    let nulls = if file.conventions(options).is_text {
        Vec::new()
    } else {
        inferred.columns.iter().enumerate().map(nulls_in).collect()
    };
    Ok(FilePlan {
        name: file.name().into(),
        names: file.column_names(),
        types: inferred.columns,
        points: inferred.points,
        roles,
        time_style: inferred.times.style,
        all_dates: None,
        rules: TimeRules::new(options)?,
        nulls,
        conventions: file.conventions(options),
        takes_floats: options.mode == ReadMode::Edges || !has_edge_names(file),
        mappings: Vec::new(),
    })
}

/// Gives the files whose dates read two ways the order that the others show, if those agree.
fn settle_date_order(files: &[Arc<dyn FileFormat>], inferred: &mut [InferredTypes]) -> Result<()> {
    let mut shown: Vec<DateOrder> = inferred.iter().filter_map(|file| file.times.shown_order).collect();
    shown.dedup();
    for (file, InferredTypes { times, .. }) in files.iter().zip(inferred) {
        let Some(date) = &times.ambiguous_date else { continue };
        let [order] = shown[..] else {
            let cause = if shown.is_empty() { "no date shows whether" } else { "the other files disagree on whether" };
            return Err(unshown_order(file.name(), date, cause));
        };
        times.style = Some(TimeStyle::Written(Some(order)));
    }
    Ok(())
}

/// Plain numbers that look like times since 1970 in a different unit from file to file are such times.
fn unify_epoch_units(files: &[Arc<dyn FileFormat>], plans: &mut [FilePlan]) {
    let unit = |(file, plan): (&Arc<dyn FileFormat>, &FilePlan)| {
        let Some(TimeStyle::Number { .. }) = plan.time_style else { return None };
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

/// Plans how to read some files as one table. Returns the plan for each file, the schema that they share, and whether
/// that is an edge table's.
pub fn plan_table(
    files: &[Arc<dyn FileFormat>],
    options: &ReadOptions,
    reporter: &dyn Reporter,
) -> Result<(Vec<FilePlan>, Schema, bool)> {
    let choose = || files.iter().map(|file| file.choose_roles(&[], options)).collect::<Result<Vec<_>>>();
    let wants_edges = |file: &Arc<dyn FileFormat>| {
        let conventions = file.conventions(options);
        conventions.is_text && (conventions.is_headerless || has_edge_names(file.as_ref()))
    };
    let roles = match options.mode {
        ReadMode::Table => files.iter().all(wants_edges).then(choose).and_then(Result::ok),
        _ => Some(choose()?),
    };
    let is_edges = roles.is_some();
    let is_edge_table = files.iter().all(|file| !file.conventions(options).is_text && has_edge_names(file.as_ref()));
    let keeps_others = options.mode != ReadMode::Mining;
    let mut roles = roles.unwrap_or_else(|| vec![Roles::default(); files.len()]);
    agree_on_positions(files, &mut roles, options);
    agree_on_nodes(files, &mut roles, options, reporter)?;
    let infer =
        |(file, roles): (&Arc<dyn FileFormat>, &Roles)| file.infer_types(roles, keeps_others, options, reporter);
    let mut inferred = files.iter().zip(&roles).map(infer).collect::<Result<Vec<_>>>()?;
    settle_date_order(files, &mut inferred)?;
    if let Some(warning) = inferred.iter().find_map(|file| file.times.warning.as_ref()) {
        reporter.warn(warning);
    }
    let mut plans = files
        .iter()
        .zip(roles)
        .zip(inferred)
        .map(|((file, roles), inferred)| plan_file(file.as_ref(), roles, inferred, options))
        .collect::<Result<Vec<_>>>()?;
    unify_epoch_units(files, &mut plans);
    let schema = unify(&mut plans, options.mode == ReadMode::Edges || !is_edge_table, keeps_others, options, reporter)?;
    if is_edges {
        announce(&plans, reporter);
        if let Some((file, log)) =
            files.iter().find_map(|file| Some((file, file.log().filter(|_| file.conventions(options).mixes_kinds)?)))
            && options.log.is_none()
        {
            reporter.note(&format!(
                "{}: only its {log} events are read; for others pass, say, {}",
                file.name(),
                option("log", "dns")
            ));
        }
        warn_of_dropped_time_of_day(files[0].as_ref(), &plans[0], options, reporter);
        warn_of_ignored_zone(files[0].as_ref(), &plans[0], reporter);
    }
    Ok((plans, schema, is_edges))
}

/// Warns if the times are dates alone, while another column holds times of day.
fn warn_of_dropped_time_of_day(file: &dyn FileFormat, plan: &FilePlan, options: &ReadOptions, reporter: &dyn Reporter) {
    let Some(ts) = plan.roles.get(Role::Ts).filter(|&ts| plan.roles.time_of_day(ts).is_none()) else { return };
    let may_be_time = |at: &usize| {
        !plan.roles.uses(*at)
            && (plan.conventions.is_text
                || matches!(plan.types[*at], DataType::Time32(_) | DataType::Time64(_))
                || (is_text(&plan.types[*at]) && !matches!(plan.types[ts], DataType::Timestamp(..))))
    };
    let others: Vec<usize> = (0..plan.names.len()).filter(may_be_time).collect();
    let is_meant = options.ts.as_ref().is_some_and(|ts| ts.ends_with(','));
    if is_meant
        || others.is_empty()
        || matches!(plan.time_style, Some(TimeStyle::Number { .. }))
        || !are_days(&Values(file.first_values(ts)))
    {
        return;
    }
    let names_hour = |at: &&usize| {
        words(&plan.names[**at]).last().is_some_and(|word| ["hour", "time", "hr"].contains(&word.as_str()))
    };
    if let Some(time) = others.iter().copied().find(|&at| are_times_of_day(&Values(file.first_values(at)))) {
        let (date, time) = (&plan.names[ts], &plan.names[time]);
        reporter.warn(&format!(
            "{}: the times in {date} fall at midnight, and {time} holds times of day; to join them, pass {}",
            plan.name,
            option("ts", &format!("{date},{time}"))
        ));
    } else if let Some(&hour) =
        others.iter().filter(names_hour).find(|&&at| Values(file.first_values(at)).are_numbers())
    {
        reporter.warn(&format!(
            "{}: the times in {} fall at midnight; if {} holds the time of day, add it in a subquery",
            plan.name, plan.names[ts], plan.names[hour]
        ));
    }
}

/// Warns if the times have no zone, while a column names one that is not UTC.
fn warn_of_ignored_zone(file: &dyn FileFormat, plan: &FilePlan, reporter: &dyn Reporter) {
    let Some(column) = plan.names.iter().position(|name| is_among(name, "tz timezone utcoffset")) else { return };
    let Some(ts) = plan.roles.get(Role::Ts).filter(|_| plan.rules.zone.is_none()) else { return };
    let Some(TimeStyle::Written(order)) = plan.time_style else { return };
    let is_local = file
        .first_values(ts)
        .first()
        .and_then(|time| written(time, order, &mut 0))
        .is_some_and(|(_, offset)| offset.is_none());
    let is_utc = |zone: &String| matches!(zone.trim_matches(['+', '0', ':']), "" | "UTC" | "GMT" | "Z");
    if let Some(zone) = file.first_values(column).into_iter().find(|zone| is_local && !is_utc(zone)) {
        reporter.warn(&format!(
            "{}: the times are read as UTC, although {} says {zone}; pass {}",
            plan.name,
            plan.names[column],
            option("time_zone", &zone)
        ));
    }
}

/// Notes what was chosen, once for each way of reading. A Parquet edge table needs no note.
fn announce(plans: &[FilePlan], reporter: &dyn Reporter) {
    let mut ways: Vec<(String, Vec<&str>)> = Vec::new();
    for plan in plans {
        let is_plain =
            |role: &Role| plan.roles.get(*role).is_none_or(|at| plan.names[at].eq_ignore_ascii_case(role.name()));
        let is_typed = matches!(plan.time_style, None | Some(TimeStyle::Typed | TimeStyle::Number { .. }));
        if !plan.conventions.is_text && is_typed && plan.roles.end.is_none() && Role::ALL.iter().all(is_plain) {
            continue;
        }
        let mut way = plan.roles.describe(&plan.names);
        if let Some(style) = plan.time_style {
            way += &format!("; times are {}", style.describe());
        }
        if let Some(line) = plan.conventions.first_line {
            way += &format!("; rows start at line {line}");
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
