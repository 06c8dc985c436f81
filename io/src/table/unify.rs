//! One schema for files whose columns differ in name, case, order and type.

use arrow::datatypes::{DataType, Field, FieldRef, Schema, TimeUnit};

use super::plan::{ColumnMapping, FilePlan};
use crate::error::{IoError, Result};
use crate::format::names::simplified;
use crate::format::times::TimeStyle;
use crate::options::{ReadOptions, option};
use crate::reporter::Reporter;
use crate::schema::{Role, is_integer, is_text};

/// The order of an edge table's own columns.
const LEADING: [Role; 8] =
    [Role::Ts, Role::Src, Role::Dst, Role::Rel, Role::Op, Role::SrcLabel, Role::DstLabel, Role::Seq];

/// A type that holds the values of both `a` and `b`, if there is one.
pub fn common_type(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    let is_instant = |data_type: &DataType| matches!(data_type, Timestamp(..) | Date32 | Date64);
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (Null, other) | (other, Null) => other.clone(),
        // Writers differ in what they call a list's items, and in how they store text.
        (List(one) | LargeList(one), List(other) | LargeList(other)) => List(common_field(one, other)?),
        (Map(one, _), Map(other, _)) => {
            let (Struct(ones), Struct(others)) = (one.data_type(), other.data_type()) else { return None };
            let entry = ones.iter().zip(others).map(|(one, other)| common_field(one, other)).collect::<Option<_>>()?;
            Map(one.as_ref().clone().with_data_type(Struct(entry)).into(), false)
        }
        (Struct(ones), Struct(others)) if ones.len() == others.len() => {
            Struct(ones.iter().map(|one| common_field(one, others.find(one.name())?.1)).collect::<Option<_>>()?)
        }
        _ if a.is_nested() || b.is_nested() => return None,
        (UInt64, _) | (_, UInt64) => Utf8View,
        _ if a.is_integer() && b.is_integer() => Int64,
        _ if a.is_numeric() && b.is_numeric() => Float64,
        (Timestamp(_, zone @ Some(_)), other) | (other, Timestamp(_, zone)) | (Timestamp(_, zone), other)
            if is_instant(other) =>
        {
            Timestamp(TimeUnit::Nanosecond, zone.clone())
        }
        _ => Utf8View,
    })
}

fn common_field(a: &FieldRef, b: &FieldRef) -> Option<FieldRef> {
    Some(Field::new(a.name(), common_type(a.data_type(), b.data_type())?, a.is_nullable() || b.is_nullable()).into())
}

/// Works out the table's schema, and sets each plan's column mappings to match it. `numbers_rows` adds a `seq` if the
/// files have none, and `keeps_others` keeps the columns that have no role.
pub fn unify(
    plans: &mut [FilePlan],
    numbers_rows: bool,
    keeps_others: bool,
    options: &ReadOptions,
    reporter: &dyn Reporter,
) -> Result<Schema> {
    let mut fields = Vec::new();
    if plans.iter().all(|plan| plan.roles.get(Role::Ts).is_some()) {
        for role in LEADING {
            fields.extend(add_role(plans, role, numbers_rows, options)?);
        }
    }
    let own = fields.len();
    // For each other column, the name by which files are matched.
    let mut keys: Vec<String> = Vec::new();
    for plan in plans.iter_mut().filter(|_| keeps_others) {
        plan.mappings.resize(fields.len(), ColumnMapping::Nothing);
        for (at, name) in plan.names.iter().enumerate().filter(|(at, _)| !plan.roles.uses(*at)) {
            let free = |&column: &usize| plan.mappings[column] == ColumnMapping::Nothing;
            let exact = (own..fields.len()).filter(free).find(|&column| fields[column].name() == name);
            let alike = || (own..fields.len()).filter(free).find(|&column| keys[column - own] == simplified(name));
            let column = exact.or_else(alike).unwrap_or_else(|| {
                let mut unique = name.clone();
                // It must not pass for a role that it was not given.
                while (own > 0 && Role::named(&unique).is_some())
                    || fields.iter().any(|field: &Field| *field.name() == unique)
                {
                    unique.push_str("_original");
                }
                fields.push(Field::new(unique, DataType::Null, true));
                keys.push(simplified(name));
                fields.len() - 1
            });
            plan.mappings.resize(fields.len(), ColumnMapping::Nothing);
            plan.mappings[column] = ColumnMapping::Other(at);
            let (known, its) = (fields[column].data_type(), &plan.types[at]);
            let odd = || {
                IoError::Invalid(format!(
                    "{}: column {name} is {its}, but {known} in the files before; read it apart",
                    plan.name
                ))
            };
            fields[column] = fields[column].clone().with_data_type(common_type(known, its).ok_or_else(odd)?);
        }
    }
    for plan in plans.iter_mut() {
        plan.mappings.resize(fields.len(), ColumnMapping::Nothing);
    }
    for (column, field) in fields.iter_mut().enumerate().skip(own) {
        if field.data_type().is_null() {
            field.set_data_type(DataType::Utf8View);
        }
        if let (DataType::Timestamp(unit, None), Some(zone)) = (field.data_type(), &options.time_zone) {
            field.set_data_type(DataType::Timestamp(*unit, Some(zone.as_str().into())));
        }
        if let Some(plan) = plans.iter().find(|plan| plan.mappings[column] == ColumnMapping::Nothing) {
            reporter.warn(&format!("{} has no column {}, which is NULL for its rows", plan.name, field.name()));
        }
    }
    Ok(Schema::new(fields))
}

fn add_role(plans: &mut [FilePlan], role: Role, numbers_rows: bool, options: &ReadOptions) -> Result<Option<Field>> {
    let (with, without): (Vec<&FilePlan>, Vec<_>) = plans.iter().partition(|plan| plan.roles.get(role).is_some());
    // JSON leaves out keys that are NULL, so there a missing column is no sign of a different table.
    if let (Some(with), Some(without)) = (with.first(), without.iter().find(|plan| !plan.conventions.is_sparse)) {
        return Err(IoError::Invalid(format!(
            "{} has no column {}, which {} has; read them apart, or ignore it with {}",
            without.name,
            role.name(),
            with.name,
            option(role.name(), "")
        )));
    }
    let is_made = (role == Role::Seq && numbers_rows) || (role == Role::Op && options.end_ts.is_some());
    if with.is_empty() && !is_made {
        return Ok(None);
    }
    let mut types = Vec::new();
    for plan in &with {
        let Some(at) = plan.roles.get(role) else { continue };
        let data_type = &plan.types[at];
        // Spreadsheets and pandas turn ids into floats, and some writers leave text unmarked.
        let is_convertible =
            is_text(data_type) || data_type.is_binary() || (data_type.is_floating() && plan.takes_floats);
        if let Some(wanted) = role.refuses(data_type).filter(|_| !is_convertible) {
            let (name, found) = (&plan.names[at], crate::message::listed(&plan.names));
            return Err(IoError::Invalid(format!(
                "{}: column {name} is {data_type}, but {} must be {wanted}; found {found}. Choose another with {}, or CAST it in a subquery",
                plan.name,
                role.name(),
                option(role.name(), "…")
            )));
        }
        types.push(if data_type.is_floating() && role != Role::Ts { &DataType::Int64 } else { data_type });
    }
    let data_type = match role {
        Role::Ts => time_type(plans, options)?,
        Role::Op => DataType::Int32,
        Role::Seq if types.first() == Some(&&DataType::UInt64) => DataType::UInt64,
        Role::Seq => DataType::Int64,
        _ => {
            let common = types.into_iter().try_fold(DataType::Null, |common, next| common_type(&common, next));
            common.filter(is_integer).unwrap_or(DataType::Utf8View)
        }
    };
    for plan in plans {
        plan.mappings.push(match (role, plan.roles.get(role)) {
            (_, Some(at)) => ColumnMapping::Role(role, at),
            (Role::Seq, None) => ColumnMapping::RowNumber,
            (Role::Op, None) => ColumnMapping::Insertion,
            (_, None) => ColumnMapping::Nothing,
        });
    }
    Ok(Some(Field::new(role.name(), data_type, !Role::REQUIRED.contains(&role))))
}

fn time_type(plans: &[FilePlan], options: &ReadOptions) -> Result<DataType> {
    let own = |plan: &FilePlan| match (plan.time_style?, &plan.types[plan.roles.get(Role::Ts)?]) {
        (TimeStyle::Number { whole }, text) if !text.is_numeric() => {
            Some(if whole { DataType::Int64 } else { DataType::Float64 })
        }
        (TimeStyle::Number { .. }, typed) => Some(typed.clone()),
        // Parquet has no seconds, and a trip's end may be finer than its start.
        (TimeStyle::Typed, typed)
            if options.time_zone.is_none() && plan.roles.end.is_none_or(|end| plan.types[end] == *typed) =>
        {
            Some(typed.clone())
        }
        _ => Some(DataType::Timestamp(TimeUnit::Nanosecond, options.time_zone.as_deref().map(Into::into))),
    };
    let mut typed = plans.iter().filter_map(|plan| Some((plan, own(plan)?)));
    let Some((first, mut common)) = typed.next() else { return Ok(DataType::Timestamp(TimeUnit::Nanosecond, None)) };
    for (plan, its) in typed {
        common = common_type(&common, &its).filter(|common| !is_text(common)).ok_or_else(|| {
            let style = |plan: &FilePlan| plan.time_style.map_or("", TimeStyle::describe);
            IoError::Invalid(format!(
                "{} has its times as {}, but {} as {}; read them apart, or name the unit with {}",
                plan.name,
                style(plan),
                first.name,
                style(first),
                option("time_unit", "s")
            ))
        })?;
    }
    Ok(common)
}
