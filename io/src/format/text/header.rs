//! The names of columns, from a header or from a log's directive.

use super::fields::Syntax;
use crate::format::companion::is_date_and_time;

/// The text after the word of a directive such as Zeek's `#fields` or the W3C's `#Fields:`, in any letter case.
pub fn directive<'a>(line: &'a str, word: &str) -> Option<&'a str> {
    let (start, rest) = line.trim_start().strip_prefix(['#', '%'])?.trim_start().split_at_checked(word.len())?;
    start.eq_ignore_ascii_case(word).then_some(rest)
}

/// The names in a line such as `#Fields: date time src dst`.
pub fn listed_names(line: &str, syntax: Syntax) -> Option<Vec<String>> {
    if let Syntax::Zeek(separator) = syntax {
        return Some(unique(
            directive(line, "fields")?.strip_prefix(char::from(separator))?.split(char::from(separator)),
        ));
    }
    let list = directive(line, "fields:").or(directive(line, "columns:"))?.trim();
    Some(match syntax {
        Syntax::Delimited(delimiter) if list.contains(char::from(delimiter)) => {
            unique(list.split(char::from(delimiter)))
        }
        Syntax::Delimited(_) => unique(list.split_whitespace()),
        _ => with_date_and_time_joined(unique(list.split([' ', '\t', ',']).filter(|name| !name.is_empty()))),
    })
}

/// Joins the names of a date and of the time of day after it, whose values are one field where spaces separate them.
pub fn with_date_and_time_joined(mut names: Vec<String>) -> Vec<String> {
    for at in (1..names.len()).rev() {
        if names[at - 1].to_lowercase().contains("date") && is_date_and_time(&names[at - 1], &names[at]) {
            let time = names.remove(at);
            names[at - 1] = if time.eq_ignore_ascii_case("time") { format!("{} {time}", names[at - 1]) } else { time };
        }
    }
    names
}

/// Makes column names that are neither empty nor, in any letter case, repeated, by adding the column's number.
pub fn unique<'a>(names: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut taken = std::collections::HashSet::new();
    let name = |(name, number): (&str, usize)| {
        let mut name = if name.trim().is_empty() { format!("column{number}") } else { name.trim().to_owned() };
        while !taken.insert(name.to_lowercase()) {
            name = format!("{name}_{number}");
        }
        name
    };
    names.zip(1..).map(name).collect()
}
