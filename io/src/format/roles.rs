//! Choosing which of a file's columns are the time, the source, the destination and so on.

use super::companion::{Companion, are_days, are_times_of_day, is_date_and_time};
use super::evidence::{FileColumns, Values, likeliest_nodes};
use super::known::recognise;
use super::names::{best_pairs, is_among, is_only_time, simplified, time_rank, usual_names};
use super::positions::{Positions, is_penminer, penminer_time};
use crate::error::{IoError, Result};
use crate::message::listed;
use crate::options::{FormatName, ReadOptions, option, several_options};
use crate::schema::Role;

/// The position of each role's column in one file.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Roles {
    columns: [Option<usize>; Role::ALL.len()],
    /// The position of the column of end times, if rows are trips.
    pub end: Option<usize>,
    /// Whether the file has the layout of the PENminer authors' data.
    pub is_penminer: bool,
    /// Each column that another completes, with that other.
    pub companions: Vec<(usize, Companion)>,
}

impl Roles {
    /// The position of the role's column, if the file has one.
    pub fn get(&self, role: Role) -> Option<usize> {
        self.columns[role as usize]
    }

    /// Whether the column at this position has a role or holds the end times.
    pub fn uses(&self, column: usize) -> bool {
        self.columns.contains(&Some(column)) || self.end == Some(column)
    }

    /// Whether the column at this position has a role, or completes one that has.
    pub fn reads(&self, column: usize) -> bool {
        self.uses(column) || self.companions.iter().any(|(_, companion)| companion.column() == column)
    }

    fn is_free(&self, file: &FileColumns, column: usize) -> bool {
        !self.uses(column) && !file.passed_over.contains(&column)
    }

    /// The same roles, without the time and the end.
    pub fn without_times(&self) -> Self {
        let mut roles = Self { end: None, ..self.clone() };
        roles.columns[Role::Ts as usize] = None;
        roles
    }

    fn lacks(&self, role: Role) -> bool {
        self.get(role).is_none()
    }

    /// Chooses the column for each role: the one that the user gave, or else by name, or if `by_position` is set, by
    /// position and values.
    pub fn choose(file: &FileColumns, by_position: bool, options: &ReadOptions) -> Result<Self> {
        let mut roles = Self::default();
        for role in Role::ALL.into_iter().filter(|&role| role != Role::Ts) {
            roles.columns[role as usize] = given(file.file, &file.names, role.name(), options.column(role))?;
        }
        roles.columns[Role::Ts as usize] = roles.given_time(file, "ts", options.ts.as_deref())?;
        roles.end = roles.given_time(file, "end_ts", options.end_ts.as_deref())?;
        if by_position {
            roles.by_position(file, options)?
        } else {
            roles.by_name(file, options)?
        }
        let is_listed = |choice: &Option<String>| choice.as_ref().is_some_and(|choice| choice.contains(','));
        if !is_listed(&options.ts) {
            roles.columns[Role::Ts as usize] =
                roles.get(Role::Ts).map(|ts| roles.with_time_of_day(file, ts, by_position, options));
        }
        if !is_listed(&options.end_ts) {
            roles.end = roles.end.map(|end| roles.with_time_of_day(file, end, by_position, options));
        }
        if roles.end.is_some() && roles.get(Role::Op).is_some() {
            return Err(IoError::Invalid(format!(
                "{} has an op column, which end_ts would replace; pass {}",
                file.file,
                option("op", "")
            )));
        }
        Ok(roles)
    }

    /// The time column that the user chose. A date and a time of day have a comma between them, and a date with a comma
    /// after it is taken alone.
    fn given_time(&mut self, file: &FileColumns, role: &str, choice: Option<&str>) -> Result<Option<usize>> {
        let find = |choice: &str| given(file.file, &file.names, role, Some(choice));
        let choice = choice.unwrap_or_default();
        let mut found = find(choice);
        if file.names.iter().any(|name| name == choice) {
            return found;
        }
        for (comma, _) in choice.match_indices(',') {
            found = find(&choice[..comma]).and_then(|date| {
                self.companions.extend(date.zip(find(&choice[comma + 1..])?.map(Companion::TimeOfDay)));
                Ok(date)
            });
            if found.is_ok() {
                break;
            }
        }
        found
    }

    /// Pairs a column of dates with that of their times of day, whichever of the two is `chosen`. Returns the dates'.
    fn with_time_of_day(
        &mut self,
        file: &FileColumns,
        chosen: usize,
        by_position: bool,
        options: &ReadOptions,
    ) -> usize {
        let has_hours =
            |format: &String| ["%H", "%I", "%T", "%R", "%k", "%l", "%X"].iter().any(|hour| format.contains(hour));
        if !options.time_format.as_ref().is_none_or(has_hours) {
            return chosen;
        }
        let names = &file.names;
        let others = (0..names.len()).filter(|&at| !self.uses(at));
        let mut pairs: Vec<(usize, usize)> = others.flat_map(|other| [(chosen, other), (other, chosen)]).collect();
        pairs.retain(
            |&(date, time)| if by_position { time == date + 1 } else { is_date_and_time(&names[date], &names[time]) },
        );
        // `Start Time` suits `Start Date` better than `Time` does.
        pairs.sort_by_key(|&(date, time)| names[date].len().abs_diff(names[time].len()));
        let Some((date, time)) = pairs
            .into_iter()
            .find(|&(date, time)| are_times_of_day(&file.values(time)) && are_days(&file.values(date)))
        else {
            return chosen;
        };
        self.companions.push((date, Companion::TimeOfDay(time)));
        date
    }

    /// The column that holds the times of day for the dates in `column`.
    pub fn time_of_day(&self, column: usize) -> Option<usize> {
        let is_its =
            |(at, companion): &&(usize, Companion)| *at == column && matches!(companion, Companion::TimeOfDay(_));
        self.companions.iter().find(is_its).map(|(_, companion)| companion.column())
    }

    fn by_name(&mut self, file: &FileColumns, options: &ReadOptions) -> Result<()> {
        let names = &file.names;
        let own = |role: Role| {
            (0..names.len()).any(|at| names[at].eq_ignore_ascii_case(role.name()) && self.is_free(file, at))
        };
        let (has_ts, has_nodes) = (own(Role::Ts), own(Role::Src) && own(Role::Dst));
        if let Some(known) = recognise(names, file.log).filter(|_| !has_nodes) {
            let found = [known.ts.filter(|_| !has_ts), Some(known.nodes[0]), Some(known.nodes[1])];
            for (role, at) in Role::REQUIRED.into_iter().zip(found) {
                self.columns[role as usize] = self.get(role).or(at.filter(|&at| self.is_free(file, at)));
            }
            for (at, other) in known.nodes.into_iter().zip(known.other_nodes.into_iter().flatten()) {
                if options.src.is_none() && options.dst.is_none() {
                    self.companions.push((at, Companion::Fallback(other)));
                }
            }
        }
        let mut doubts = Vec::new();
        for role in Role::ALL.into_iter().filter(|&role| options.column(role).is_none()) {
            if !self.lacks(role) {
                continue;
            }
            let mut found = match role {
                Role::Ts => self.time_candidates(file),
                Role::Src | Role::Dst => self.node_candidates(file, role),
                _ => self.with_usual_name(file, role),
            };
            if found.len() > 1 {
                found.sort_by_cached_key(|&at| file.values(at).is_constant() && role != Role::Ts);
            }
            self.columns[role as usize] = found.first().copied();
            if found.len() > 1 {
                doubts.push((role, found));
            }
        }
        if Role::REQUIRED.into_iter().any(|role| self.lacks(role)) {
            return Err(self.missing(file, &doubts));
        }
        if doubts.is_empty() {
            return Ok(());
        }
        let said = doubts.iter().map(|(role, found)| {
            format!(
                "{} is ambiguous, as it could be any of {}",
                role.name(),
                listed(found.iter().map(|&at| &names[at]))
            )
        });
        let advice: Vec<_> = doubts.iter().map(|(role, found)| (role.name(), names[found[0]].as_str())).collect();
        Err(IoError::Invalid(format!(
            "{}: {}; choose, as in {}",
            file.file,
            said.collect::<Vec<_>>().join(", and "),
            several_options(&advice)
        )))
    }

    /// The free columns that have the best of a role's usual names.
    fn with_usual_name(&self, file: &FileColumns, role: Role) -> Vec<usize> {
        let matching = |usual: &&str| {
            (0..file.names.len()).filter(|&at| self.is_free(file, at) && is_among(&file.names[at], usual)).collect()
        };
        usual_names(role).iter().map(matching).find(|found: &Vec<_>| !found.is_empty()).unwrap_or_default()
    }

    /// The columns that could be the time, the likeliest first.
    fn time_candidates(&self, file: &FileColumns) -> Vec<usize> {
        let mut found = self.with_usual_name(file, Role::Ts);
        if found.is_empty() {
            let ranked = |at: usize| {
                let rank = time_rank(&file.names[at]).filter(|_| self.is_free(file, at))?;
                let (values, is_plain) = (file.values(at), is_only_time(&file.names[at]));
                (values.are_instants() || is_plain).then_some(((!values.are_instants(), rank), at))
            };
            let ranked: Vec<_> = (0..file.names.len()).filter_map(ranked).collect();
            let best = ranked.iter().map(|(rank, _)| *rank).min();
            found = ranked.into_iter().filter(|(rank, _)| Some(*rank) == best).map(|(_, at)| at).collect();
        }
        if found.len() > 1 && found.iter().any(|&at| are_days(&file.values(at))) {
            found.retain(|&at| !are_times_of_day(&file.values(at)));
        }
        if found.len() > 1 {
            found.sort_by_cached_key(|&at| {
                (
                    !file.values(at).are_instants(),
                    time_rank(&file.names[at]).unwrap_or(1),
                    std::cmp::Reverse(file.values(at).distinct()),
                )
            });
        }
        found
    }

    /// The columns that could be the source or the destination, the likeliest first.
    fn node_candidates(&self, file: &FileColumns, role: Role) -> Vec<usize> {
        let (side, other) = if role == Role::Src { (0, Role::Dst) } else { (1, Role::Src) };
        let usual = self.with_usual_name(file, role);
        if usual.len() == 1 && (!self.lacks(other) || !self.with_usual_name(file, other).is_empty()) {
            return usual;
        }
        let mut pairs = best_pairs(&file.names, |at| self.is_free(file, at) || self.get(other) == Some(at));
        pairs.retain(|pair| self.get(other).is_none_or(|at| pair[1 - side] == at));
        let paired: Vec<usize> = pairs.iter().map(|pair| pair[side]).collect();
        if paired.is_empty() || (usual.len() > 1 && !paired.iter().all(|at| usual.contains(at))) {
            usual
        } else {
            paired
        }
    }

    /// Makes the error that names every missing column, with the likeliest for each.
    fn missing(&self, file: &FileColumns, doubts: &[(Role, Vec<usize>)]) -> IoError {
        let names = &file.names;
        let columns: Vec<Values> = (0..names.len()).map(|at| file.values(at)).collect();
        let mut free: Vec<usize> = (0..names.len()).filter(|&at| !self.uses(at)).collect();
        let tests = [Values::are_dates, Values::are_instants, Values::tend_to_rise, Values::are_numbers];
        let time = self.get(Role::Ts).or_else(|| {
            tests.iter().find_map(|test| {
                free.iter()
                    .copied()
                    .filter(|&at| test(&columns[at]))
                    .min_by_key(|&at| (time_rank(&names[at]).unwrap_or(2), columns[at].count_rows()))
            })
        });
        free.retain(|&at| Some(at) != time && !columns[at].are_dates());
        if let (Some(pair), true) = (likeliest_nodes(&columns, &free), self.lacks(Role::Src) && self.lacks(Role::Dst)) {
            free = pair.into();
        } else if let Some(known) = self.get(Role::Src).or(self.get(Role::Dst)) {
            let merit = |at: usize| {
                (
                    !columns[at].count_rows(),
                    columns[at].shared_with(&columns[known]),
                    std::cmp::Reverse(at.abs_diff(known + 1)),
                )
            };
            free.sort_by(|&a, &b| merit(b).partial_cmp(&merit(a)).unwrap_or(std::cmp::Ordering::Equal));
        } else {
            free.sort_by_key(|&at| columns[at].count_rows());
        }
        let missing: Vec<Role> = Role::REQUIRED.into_iter().filter(|&role| self.lacks(role)).collect();
        let mut nodes = free.into_iter();
        let likeliest = missing.iter().map(|&role| (role, if role == Role::Ts { time } else { nodes.next() }));
        let chosen = likeliest.chain(doubts.iter().map(|(role, found)| (*role, Some(found[0]))));
        let advice: Vec<_> = chosen.map(|(role, at)| (role.name(), at.map_or("…", |at| names[at].as_str()))).collect();
        let remedy = match time {
            _ if names.len() < 2 => format!("To say which, {}", no_rows_hint(names)),
            None if missing == [Role::Ts] && !columns.iter().all(|values| values.0.is_empty()) => {
                "It seems to have no time at all, and each edge needs one; if it has, name the column as ts (--ts)"
                    .into()
            }
            _ => format!("To say which, pass {}", several_options(&advice)),
        };
        let wanted: Vec<&str> = missing.iter().map(|role| role.name()).collect();
        let message = format!(
            "{} has no column {}, by that or a usual name; found {}. {remedy}",
            file.file,
            wanted.join(" or "),
            listed(names)
        );
        if self.lacks(Role::Src) && self.lacks(Role::Dst) || time.is_none() {
            IoError::NoEdges(message)
        } else {
            IoError::Invalid(message)
        }
    }

    fn by_position(&mut self, file: &FileColumns, options: &ReadOptions) -> Result<()> {
        let width = (0..file.names.len()).filter(|at| !file.passed_over.contains(at)).count();
        let columns: Vec<Values> = (0..width).map(|at| file.values(at)).collect();
        let given = Role::REQUIRED.map(|role| self.get(role));
        if options.file_format == Some(FormatName::Penminer)
            || (options.file_format.is_none() && given.contains(&None) && is_penminer(&columns))
        {
            if width < 8 {
                return Err(IoError::Invalid(format!(
                    "{} has {width} fields, too few for op,src,dst,weight,src_label,dst_label,rel,…,ts",
                    file.file
                )));
            }
            let places = [
                (Role::Op, 0),
                (Role::Src, 1),
                (Role::Dst, 2),
                (Role::SrcLabel, 4),
                (Role::DstLabel, 5),
                (Role::Rel, 6),
                (Role::Ts, penminer_time(&columns)),
            ];
            for (role, at) in places.into_iter().filter(|(role, _)| options.column(*role).is_none()) {
                self.columns[role as usize] = Some(at);
            }
            self.is_penminer = true;
        } else if given.contains(&None) {
            let follows_date = |at: usize| at > 0 && are_times_of_day(&columns[at]) && are_days(&columns[at - 1]);
            let free = (0..width).filter(|&at| !self.uses(at) && !follows_date(at)).collect();
            let found = Positions { file, columns: &columns, free }.choose(given)?;
            for (role, at) in Role::REQUIRED.into_iter().zip(found) {
                self.columns[role as usize] = Some(at);
            }
        }
        Ok(())
    }

    /// Lists the chosen columns for a note to the user, as in `ts = time, src = from, dst = to`.
    pub fn describe(&self, names: &[String]) -> String {
        let roles = Role::ALL.into_iter().filter_map(|role| Some((role.name(), self.get(role)?)));
        let companion = |at: usize| match self.companions.iter().find(|(own, _)| *own == at) {
            Some((_, Companion::TimeOfDay(time))) => format!(" with {}", names[*time]),
            Some((_, Companion::Fallback(other))) => format!(" or {}", names[*other]),
            None => String::new(),
        };
        listed(
            roles
                .chain(self.end.map(|end| ("end_ts", end)))
                .map(|(role, at)| format!("{role} = {}{}", names[at], companion(at))),
        )
    }
}

/// The column that the user chose, by name or number. The empty name chooses none.
fn given(file: &str, names: &[String], role: &str, choice: Option<&str>) -> Result<Option<usize>> {
    let Some(choice) = choice.filter(|choice| !choice.is_empty()) else { return Ok(None) };
    let by_number = || choice.parse::<usize>().ok()?.checked_sub(1).filter(|&at| at < names.len());
    let loosely = || {
        let mut alike = (0..names.len()).filter(|&at| simplified(&names[at]) == simplified(choice));
        alike.next().filter(|_| alike.next().is_none())
    };
    let found = names.iter().position(|name| name == choice).or_else(by_number).or_else(loosely);
    let missing = || {
        IoError::Invalid(format!(
            "{file} has no column '{choice}' for {role}; found {}. Name one, or number it from 1",
            listed(names)
        ))
    };
    found.map(Some).ok_or_else(missing)
}

/// The advice for a file whose lines did not split into columns, which is to name the delimiter.
fn no_rows_hint(names: &[String]) -> String {
    let line = names.concat();
    let marks = line.chars().filter(|mark| mark.is_ascii_punctuation() && !"\"_.-".contains(*mark));
    let commonest = marks.max_by_key(|mark| line.matches(*mark).count()).unwrap_or(';');
    format!("if the fields are apart by something else, pass {}", option("delimiter", &commonest.to_string()))
}
