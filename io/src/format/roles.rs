//! Choosing which of a file's columns are the time, the source, the destination and so on.

use std::net::IpAddr;

use super::times::{epoch_unit, looks_like_date, number};
use crate::error::{IoError, Result};
use crate::message::listed;
use crate::options::{FormatName, ReadOptions, option};
use crate::schema::Role;

/// The usual names of a role, without case or punctuation. A name in an earlier line wins.
fn usual_names(role: Role) -> &'static [&'static str] {
    match role {
        Role::Ts => &[
            "ts",
            "time timestamp datetime date when unixtime unixts epoch eventtime createdat starttime startedat startdate \
             startdatetime starttimestamp pickupdatetime pickuptime tpeppickupdatetime lpeppickupdatetime \
             trippickupdatetime tripstarttimestamp tripstarttime",
            "t start",
        ],
        Role::Src => &[
            "src",
            "source from sender origin srcid sourceid fromid senderid originid fromnode fromnodeid sourcenode srcnode \
             idorigh srcip sourceip srcaddr saddr sourceaddress pulocationid pickuplocationid startstationid \
             fromstationid startstationnumber startstationcode",
            "startstationname fromstationname startstation fromstation",
            "u",
        ],
        Role::Dst => &[
            "dst",
            "target to destination dest recipient receiver dstid targetid toid destinationid recipientid receiverid \
             tonode tonodeid targetnode dstnode idresph dstip destip destinationip dstaddr daddr destinationaddress \
             dolocationid dropofflocationid endstationid tostationid endstationnumber endstationcode",
            "endstationname tostationname endstation tostation",
            "v",
        ],
        Role::Rel => &["rel", "relation edgetype"],
        Role::SrcLabel => &["srclabel", "sourcelabel"],
        Role::DstLabel => &["dstlabel", "targetlabel destinationlabel"],
        Role::Op => &["op"],
        Role::Seq => &["seq"],
    }
}

/// Reduces a name to its letters and digits in lower case, the form in which column names are compared.
pub fn simplified(name: &str) -> String {
    name.chars().filter(|character| character.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn is_among(name: &str, names: &str) -> bool {
    let name = simplified(name);
    names.split_whitespace().any(|usual| usual == name)
}

/// How many of the time, the source and the destination a row names.
pub fn known_names(cells: &[String], options: &ReadOptions) -> usize {
    let is_named = |role: &Role| {
        let given = options.column(*role).map(simplified).filter(|given| !given.is_empty() && number(given).is_none());
        // Single letters are as likely to be nodes.
        let is_usual = |cell: &str| cell.len() > 1 && usual_names(*role).iter().any(|names| is_among(cell, names));
        cells.iter().any(|cell| is_usual(cell) || given.as_ref().is_some_and(|given| *given == simplified(cell)))
    };
    Role::REQUIRED.into_iter().filter(is_named).count()
}

/// The position of each role's column in one file.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Roles {
    columns: [Option<usize>; Role::ALL.len()],
    /// The position of the column of end times, if rows are trips.
    pub end: Option<usize>,
    /// Whether the file has the layout of the PENminer authors' data.
    pub is_penminer: bool,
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

    /// Chooses the column for each role: the one that the user gave, or else by name. For a file without names,
    /// `sample` has its first rows, and the choice goes by position and values.
    pub fn choose(file: &str, names: &[String], sample: Option<&[Vec<String>]>, options: &ReadOptions) -> Result<Self> {
        let mut roles = Self::default();
        for role in Role::ALL {
            roles.columns[role as usize] = given(file, names, role.name(), options.column(role))?;
        }
        roles.end = given(file, names, "end_ts", options.end_ts.as_deref())?;
        match sample {
            Some(sample) => roles.by_position(file, names.len(), sample, options)?,
            None => roles.by_name(file, names, options)?,
        }
        if let Some(role) = Role::REQUIRED.into_iter().find(|&role| roles.get(role).is_none()) {
            let remedy =
                if names.len() < 2 { no_rows_hint(names) } else { format!("pass {}", option(role.name(), "…")) };
            return Err(IoError::Invalid(format!(
                "{file} has no column {} or one of its usual names; found {}. To say which, {remedy}",
                role.name(),
                listed(names)
            )));
        }
        if roles.end.is_some() && roles.get(Role::Op).is_some() {
            return Err(IoError::Invalid(format!(
                "{file} has an op column, which end_ts would replace; pass {}",
                option("op", "")
            )));
        }
        Ok(roles)
    }

    fn by_name(&mut self, file: &str, names: &[String], options: &ReadOptions) -> Result<()> {
        for role in Role::ALL.into_iter().filter(|&role| options.column(role).is_none()) {
            let matching =
                |usual: &&str| (0..names.len()).filter(|&at| !self.uses(at) && is_among(&names[at], usual)).collect();
            let found: Vec<usize> =
                usual_names(role).iter().map(matching).find(|found: &Vec<_>| !found.is_empty()).unwrap_or_default();
            if let [first, _, ..] = found[..] {
                let (candidates, remedy) =
                    (listed(found.iter().map(|&at| &names[at])), option(role.name(), &names[first]));
                return Err(IoError::Invalid(format!(
                    "{file}: {} is ambiguous, as it could be any of {candidates}; choose one, as in {remedy}",
                    role.name()
                )));
            }
            self.columns[role as usize] = found.first().copied();
        }
        Ok(())
    }

    fn by_position(&mut self, file: &str, width: usize, sample: &[Vec<String>], options: &ReadOptions) -> Result<()> {
        let values = |at: usize| sample.iter().map(move |row| row[at].as_str()).filter(|value| !value.is_empty());
        // A majority is enough, as a bad row should be reported as one and not hide the column.
        let mostly =
            |at, test: &dyn Fn(&str) -> bool| values(at).filter(|value| test(value)).count() * 2 > values(at).count();
        let all_given = Role::REQUIRED.iter().all(|&role| self.get(role).is_some());
        let is_signed = width >= 8 && mostly(0, &|op| matches!(number(op), Some(1.0 | -1.0)));
        if options.file_format == Some(FormatName::Penminer)
            || (options.file_format.is_none() && is_signed && !all_given)
        {
            if width < 8 {
                return Err(IoError::Invalid(format!(
                    "{file} has {width} fields, too few for op,src,dst,weight,src_label,dst_label,rel,…,ts"
                )));
            }
            // Each line may end in a separator.
            let last = (7..width).rfind(|&at| values(at).next().is_some()).unwrap_or(width - 1);
            let places = [
                (Role::Op, 0),
                (Role::Src, 1),
                (Role::Dst, 2),
                (Role::SrcLabel, 4),
                (Role::DstLabel, 5),
                (Role::Rel, 6),
            ];
            for (role, at) in
                places.into_iter().chain([(Role::Ts, last)]).filter(|(role, _)| options.column(*role).is_none())
            {
                self.columns[role as usize] = Some(at);
            }
            self.is_penminer = true;
            return Ok(());
        }
        if width < 3 {
            return Ok(());
        }
        if self.get(Role::Ts).is_none() {
            let free = |test: &dyn Fn(&str) -> bool| {
                (0..width).filter(|&at| !self.uses(at) && mostly(at, test)).collect::<Vec<_>>()
            };
            let (dates, numbers) = (free(&looks_like_date), free(&|value| number(value).is_some()));
            let epochs = free(&|value| number(value).and_then(epoch_unit).is_some());
            let rises = |at| values(at).filter_map(number).is_sorted();
            let varies = |at| values(at).zip(values(at).skip(1)).filter(|(a, b)| a != b).count() * 2 > sample.len();
            let first_may_be_time = sample.len() >= 5 && numbers.contains(&0) && rises(0) && varies(0) && !rises(2);
            let candidates = match (&dates[..], &epochs[..]) {
                ([_, ..], _) => dates,
                // Long ids can look like times, but then they come as the first two.
                (_, [2]) | (_, [0, 1, 2] | [0, 1] | [0, 2] | [1, 2]) if width == 3 && numbers.contains(&2) => vec![2],
                (_, [_, ..]) => epochs,
                _ if numbers.contains(&2) && numbers.iter().all(|&at| at < 3) && !first_may_be_time => vec![2],
                _ if numbers.is_empty() && width == 3 => (0..3).rev().filter(|&at| !self.uses(at)).take(1).collect(),
                _ => numbers,
            };
            let [ts] = candidates[..] else {
                let columns = listed(
                    candidates.iter().map(|&at| format!("{} ({})", at + 1, values(at).next().unwrap_or_default())),
                );
                let remedy = option("ts", &candidates.last().map_or(width, |at| at + 1).to_string());
                return Err(IoError::Invalid(format!(
                    "{file} has no header, and its time column is ambiguous (candidates: {columns}); give its number, as in {remedy}"
                )));
            };
            self.columns[Role::Ts as usize] = Some(ts);
        }
        let is_guess = self.get(Role::Src).is_none() && self.get(Role::Dst).is_none();
        for role in [Role::Src, Role::Dst] {
            self.columns[role as usize] = self.get(role).or((0..width).find(|&at| !self.uses(at)));
        }
        // A network log that has lost its header has ids and ports among its addresses.
        let addresses: Vec<_> = (0..width).filter(|&at| mostly(at, &|value| value.parse::<IpAddr>().is_ok())).collect();
        if let [src, dst, ..] = addresses[..]
            && is_guess
            && !(self.uses(src) && self.uses(dst))
        {
            let [src, dst] = [src, dst].map(|at| (at + 1).to_string());
            return Err(IoError::Invalid(format!(
                "{file} has no header, and its nodes are ambiguous, as columns {src} and {dst} hold addresses; keep the \
                 header (tail -n +1), or give {} and {}",
                option("src", &src),
                option("dst", &dst)
            )));
        }
        Ok(())
    }

    /// Lists the chosen columns for a note to the user, as in `ts = time, src = from, dst = to`.
    pub fn describe(&self, names: &[String]) -> String {
        let roles = Role::ALL.into_iter().filter_map(|role| Some((role.name(), self.get(role)?)));
        listed(roles.chain(self.end.map(|end| ("end_ts", end))).map(|(role, at)| format!("{role} = {}", names[at])))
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
