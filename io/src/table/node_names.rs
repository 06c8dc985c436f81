//! Making the files of one table agree on their nodes: on where they are, and on ids or names.

use std::sync::Arc;

use crate::error::{IoError, Result};
use crate::format::evidence::Values;
use crate::format::file_format::FileFormat;
use crate::format::names::words;
use crate::format::roles::Roles;
use crate::options::ReadOptions;
use crate::reporter::Reporter;
use crate::schema::Role;

#[derive(Clone, Copy, PartialEq)]
enum NodeStyle {
    Ids,
    Names,
}

/// How a file names its nodes, if the values or the name of its source column show that.
fn style(file: &dyn FileFormat, roles: &Roles, options: &ReadOptions) -> Option<NodeStyle> {
    let src = roles.get(Role::Src)?;
    let values = Values(if file.conventions(options).is_text { file.first_values(src) } else { Vec::new() });
    let words = words(&file.column_names()[src]);
    if are_ids(&values) {
        Some(NodeStyle::Ids)
    } else if are_names(&values) || words.iter().any(|word| word == "name") {
        Some(NodeStyle::Names)
    } else {
        words.iter().any(|word| ["id", "number", "code"].contains(&word.as_str())).then_some(NodeStyle::Ids)
    }
}

/// A column that has some names among its numbers holds nodes of both sorts, and so goes with any other.
fn are_ids(values: &Values) -> bool {
    values.are_numbers() && 10 * values.0.iter().filter(|value| is_name(value)).count() < values.0.len()
}

fn is_name(value: &str) -> bool {
    value.contains(' ') || (value.len() > 3 && value.chars().all(char::is_alphabetic))
}

fn are_names(values: &Values) -> bool {
    values.mostly(is_name)
}

/// Whether, of two edge tables with the source in their second column, one has numbers there and the other names.
pub fn mix_ids_and_names(one: &dyn FileFormat, other: &dyn FileFormat) -> bool {
    let [one, other] = [one, other].map(|file| Values(file.first_values(1)));
    (are_ids(&one) && are_names(&other)) || (are_names(&one) && are_ids(&other))
}

/// Gives files without a header the roles of the one with the most rows, where their columns are alike.
pub fn agree_on_positions(files: &[Arc<dyn FileFormat>], roles: &mut [Roles], options: &ReadOptions) {
    let headerless: Vec<usize> = (0..files.len()).filter(|&at| files[at].conventions(options).is_headerless).collect();
    let Some(&model) = headerless.iter().min_by_key(|&&at| std::cmp::Reverse(files[at].first_values(0).len())) else {
        return;
    };
    let kinds = |at: usize| {
        let columns = (0..files[at].column_names().len()).map(|column| Values(files[at].first_values(column)));
        columns.map(|values| (values.are_numbers(), values.are_instants())).collect::<Vec<_>>()
    };
    let model_kinds = kinds(model);
    for at in headerless.into_iter().filter(|&at| at != model && kinds(at) == model_kinds) {
        roles[at] = roles[model].clone();
    }
}

/// Where some files have only names, makes those with ids use their names too. It is an error if one has none.
pub fn agree_on_nodes(
    files: &[Arc<dyn FileFormat>],
    roles: &mut [Roles],
    options: &ReadOptions,
    reporter: &dyn Reporter,
) -> Result<()> {
    let styles: Vec<_> = files.iter().zip(&*roles).map(|(file, roles)| style(file.as_ref(), roles, options)).collect();
    let Some(named) = styles.iter().position(|style| *style == Some(NodeStyle::Names)).map(|at| files[at].name())
    else {
        return Ok(());
    };
    for ((file, roles), _) in files.iter().zip(roles).zip(styles).filter(|(_, style)| *style == Some(NodeStyle::Ids)) {
        let mixed =
            format!("{} has ids for its nodes and {named} has names, so one node would count as two", file.name());
        if options.src.is_some() {
            reporter.warn(&mixed);
            break;
        }
        let ids: Vec<usize> = [Role::Src, Role::Dst].into_iter().filter_map(|role| roles.get(role)).collect();
        let by_names =
            (!file.conventions(options).is_headerless).then(|| file.choose_roles(&ids, options).ok()).flatten();
        *roles = by_names
            .filter(|roles| style(file.as_ref(), roles, options) == Some(NodeStyle::Names))
            .ok_or_else(|| IoError::Invalid(format!("{mixed}; read them apart, and join the ids to their names")))?;
    }
    Ok(())
}
