//! Which of the files found in a folder or an archive belong to the table.

use std::sync::Arc;

use crate::error::{IoError, Result};
use crate::format::detect;
use crate::format::evidence::{Values, likeliest_nodes};
use crate::format::file_format::FileFormat;
use crate::format::logs::{choose_log, zeek_log_named};
use crate::format::names::simplified;
use crate::format::roles::Roles;
use crate::message::listed;
use crate::options::{ReadMode, ReadOptions, option};
use crate::reporter::Reporter;
use crate::schema::Role;
use crate::storage::unpack::Input;

struct Candidate {
    file: Arc<dyn FileFormat>,
    /// Whether a search found it, so that it may be left out.
    is_found: bool,
}

/// A file that holds no edges, with the error that says why.
struct OtherFile {
    name: String,
    file: Option<Arc<dyn FileFormat>>,
    error: IoError,
}

/// Opens the inputs that belong to the table, and notes those that are left out. It is an error if none does.
pub fn open_selected(
    mut inputs: Vec<Input>,
    options: &ReadOptions,
    reporter: &dyn Reporter,
) -> Result<Vec<Arc<dyn FileFormat>>> {
    let (all_names, is_edges) = (listed(inputs.iter().map(|input| &input.name)), options.mode != ReadMode::Table);
    // Zeek's other logs are told by their names where they can be, which spares reading them.
    let has_eve = inputs.iter().any(|input| {
        input.name.rsplit('/').next().is_some_and(|name| name.starts_with("eve") && name.contains(".json"))
    });
    let log_of = |input: &Input| {
        zeek_log_named(&input.name).filter(|_| is_edges && input.file.origin.is_found && input.name.contains(".log"))
    };
    let named = choose_log(&inputs.iter().filter_map(log_of).collect::<Vec<_>>(), options.log.as_deref());
    let is_other_log = |input: &mut Input| {
        (named.is_some() || (has_eve && is_edges)) && log_of(input).is_some_and(|log| Some(log) != named)
    };
    let mut left_out: Vec<String> = inputs.extract_if(.., is_other_log).map(|input| input.name).collect();

    let (mut candidates, mut others) = (Vec::new(), Vec::new());
    for input in inputs {
        let is_found = input.file.origin.is_found;
        match detect::open(&input, options, reporter) {
            Ok(file) if file.column_names().is_empty() => {}
            Ok(file) => candidates.push(Candidate { file, is_found }),
            Err(error @ IoError::NoEdges(_)) if is_found => {
                others.push(OtherFile { name: input.name, file: None, error })
            }
            Err(error) => return Err(error),
        }
    }
    let log = if is_edges { keep_one_log(&mut candidates, &mut left_out, options)? } else { None };
    let has_headers = candidates.iter().any(|candidate| !candidate.file.conventions(options).is_headerless);
    let has_numbered_edges = is_edges
        && candidates.len() > 1
        && candidates.iter().any(|candidate| numeric_nodes(candidate.file.as_ref(), options) == Some(true));
    let mut files = Vec::new();
    for Candidate { file, is_found } in candidates {
        match (is_edges && is_found).then(|| file.choose_roles(&[], options)) {
            Some(Err(error))
                if matches!(error, IoError::NoEdges(_))
                    || (has_headers && file.conventions(options).is_headerless)
                    || lacks_given_nodes(file.as_ref(), options) =>
            {
                others.push(OtherFile { name: file.name().into(), file: Some(file), error });
            }
            Some(Ok(roles)) if has_numbered_edges && is_node_table(file.as_ref(), &roles, options) => {
                left_out.push(file.name().into())
            }
            _ => files.push(file),
        }
    }
    if let Some(at) = others.iter().position(|other| files.is_empty() || other.may_belong_with(&files)) {
        // A file that could be opened says more of what is wrong.
        let at = others.iter().position(|other| files.is_empty() && other.may_hold_edges()).unwrap_or(at);
        return Err(others.swap_remove(at).error);
    }
    if files.is_empty() {
        return Err(IoError::Invalid(format!(
            "{all_names} is empty, without even a header; check that it was written whole"
        )));
    }
    left_out.extend(others.into_iter().map(|other| other.name));
    if !left_out.is_empty() {
        let kind = log
            .map_or("edges".into(), |log| format!("{log} log; for another kind pass, say, {}", option("log", "dns")));
        reporter.note(&format!(
            "left out {}, which hold{} no {kind}",
            listed(&left_out),
            if left_out.len() == 1 { "s" } else { "" }
        ));
    }
    Ok(files)
}

/// Whether a file without a header has numbers for both its nodes.
fn numeric_nodes(file: &dyn FileFormat, options: &ReadOptions) -> Option<bool> {
    let roles = file.conventions(options).is_headerless.then(|| file.choose_roles(&[], options).ok())??;
    Some([roles.get(Role::Src)?, roles.get(Role::Dst)?].iter().all(|&at| Values(file.first_values(at)).are_numbers()))
}

/// Whether what was taken for the time is a first column of different ids, with words that describe them after it.
fn is_node_table(file: &dyn FileFormat, roles: &Roles, options: &ReadOptions) -> bool {
    let ids = Values(file.first_values(0));
    numeric_nodes(file, options) == Some(false)
        && roles.get(Role::Ts) == Some(0)
        && !ids.are_instants()
        && ids.distinct() == ids.0.len()
}

/// Whether the user named both nodes' columns, and the file has neither.
fn lacks_given_nodes(file: &dyn FileFormat, options: &ReadOptions) -> bool {
    let names: Vec<String> = file.column_names().iter().map(|name| simplified(name)).collect();
    [&options.src, &options.dst]
        .iter()
        .all(|given| given.as_ref().is_some_and(|given| !names.contains(&simplified(given))))
}

/// Keeps the logs of one kind, as one connection is in several. Returns that kind, if there are logs.
fn keep_one_log(
    candidates: &mut Vec<Candidate>,
    left_out: &mut Vec<String>,
    options: &ReadOptions,
) -> Result<Option<String>> {
    let mut kinds: Vec<&str> = candidates.iter().filter_map(|candidate| candidate.file.log()).collect();
    kinds.sort_unstable();
    kinds.dedup();
    let Some(first) = candidates.first().map(|candidate| candidate.file.name()) else { return Ok(None) };
    let log = match (choose_log(&kinds, options.log.as_deref()), &options.log) {
        (Some(log), _) => log.to_owned(),
        (None, Some(wanted)) => {
            return Err(IoError::Invalid(format!(
                "there is no {wanted} log in or beside {first}; the kinds found are: {}",
                listed(kinds)
            )));
        }
        (None, None) if kinds.len() > 1 && candidates.iter().all(|candidate| candidate.is_found) => {
            return Err(IoError::Invalid(format!(
                "{first} and the files beside it are logs of several kinds ({}); choose one, as in {}",
                listed(&kinds),
                option("log", kinds[0])
            )));
        }
        (None, None) => return Ok(None),
    };
    let is_other = |Candidate { file, is_found }: &mut Candidate| {
        let is_stray =
            || file.conventions(options).is_headerless || zeek_log_named(file.name()).is_some_and(|named| named != log);
        (*is_found || options.log.is_some()) && file.log().map_or_else(is_stray, |own| own != log)
    };
    left_out.extend(candidates.extract_if(.., is_other).map(|candidate| candidate.file.name().to_owned()));
    Ok(Some(log))
}

impl OtherFile {
    /// Whether this may be one of the table's files whose columns were not recognised, which must not be left out.
    fn may_belong_with(&self, files: &[Arc<dyn FileFormat>]) -> bool {
        let series =
            |name: &str| name.rsplit(['/', '\\']).next().unwrap_or(name).to_lowercase().replace(char::is_numeric, "");
        if files.iter().any(|file| series(file.name()) == series(&self.name)) {
            return true;
        }
        let names = |file: &dyn FileFormat| file.column_names().iter().map(|name| simplified(name)).collect::<Vec<_>>();
        let (own, usual) = (self.file.as_deref().map(names).unwrap_or_default(), names(files[0].as_ref()));
        own.iter().filter(|name| usual.contains(name) && !name.starts_with("column")).count() * 2
            > own.len().max(usual.len())
            || self.has_shape_of(files[0].as_ref())
            || self.may_hold_edges()
    }

    /// Whether it has as many columns as `file`, and times in the same ones.
    fn has_shape_of(&self, file: &dyn FileFormat) -> bool {
        let times = |file: &dyn FileFormat| {
            (0..file.column_names().len()).map(|at| Values(file.first_values(at)).are_instants()).collect::<Vec<_>>()
        };
        self.file.as_deref().map(times).is_some_and(|own| own.contains(&true) && own == times(file))
    }

    /// Whether it has dates, and two columns that share many of their values.
    fn may_hold_edges(&self) -> bool {
        let Some(file) = &self.file else { return false };
        let columns: Vec<Values> = (0..file.column_names().len()).map(|at| Values(file.first_values(at))).collect();
        let nodes = likeliest_nodes(&columns, &(0..columns.len()).collect::<Vec<_>>());
        columns.iter().any(Values::are_instants)
            && nodes.is_some_and(|[src, dst]| columns[src].shared_with(&columns[dst]) > 0.3)
    }
}
