//! The list of nodes, subnets and snippets that `findings` and `alerts` leave out.

use std::io::Read;
use std::path::Path;

use datafusion::common::{Result, plan_datafusion_err, plan_err};
use hashbrown::HashSet;
use ipnet::IpNet;
use perennial_core::graph::text::{mended, parse};
use perennial_io::message::shortened;
use perennial_io::storage::encoding::as_utf8;
use perennial_udfs::in_subnet::address;

/// What the lines of an ignore file name.
#[derive(Debug, Clone, Default)]
pub struct IgnoreList {
    nodes: HashSet<String>,
    networks: Vec<IpNet>,
    snippets: HashSet<String>,
}

impl IgnoreList {
    /// Reads a file with a node, a subnet or a snippet on each line. A `#` at the start or after a space begins a comment,
    /// except within quotes.
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let unreadable = |error| plan_datafusion_err!("cannot read the ignore file {name}: {error}");
        let (mut list, mut text) = (Self::default(), String::new());
        let file = std::fs::File::open(path).map_err(unreadable)?;
        as_utf8(&name, Box::new(file), None, 1024)?.0.read_to_string(&mut text).map_err(unreadable)?;
        for (line, number) in text.lines().map(without_comment).zip(1..).filter(|(line, _)| !line.is_empty()) {
            let quoted =
                line.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).filter(|_| parse(line).is_err());
            if let Some(node) = quoted {
                list.nodes.insert(node.replace("\"\"", "\""));
            } else if let Some((start, _)) =
                line.split_once('/').filter(|(start, rest)| address(start).is_some() && !rest.contains("->"))
            {
                let Ok(network) = line.parse() else {
                    return plan_err!(
                        "{name}, line {number}: '{}' is no subnet such as {start}/24; correct it, or quote it as a node",
                        shortened(line)
                    );
                };
                list.networks.push(network);
            } else {
                // A name may itself have two dashes, so such a line counts both ways.
                list.snippets.extend(mended(line));
                list.nodes.insert(line.into());
            }
        }
        Ok(list)
    }

    /// Whether it names this node, or a subnet that holds it.
    pub fn has_node(&self, node: &str) -> bool {
        self.nodes.contains(node)
            || address(node).is_some_and(|address| self.networks.iter().any(|network| network.contains(&address)))
    }

    /// Whether it names the snippet with this text, or one of its nodes.
    pub fn has_snippet(&self, snippet: &str) -> bool {
        let updates = parse(snippet).unwrap_or_default();
        self.snippets.contains(snippet)
            || updates.iter().any(|update| self.has_node(&update.src) || self.has_node(&update.dst))
    }
}

fn without_comment(line: &str) -> &str {
    let begins_comment = |&at: &usize| {
        let before = &line[..at];
        before.chars().next_back().is_none_or(char::is_whitespace) && before.matches('"').count().is_multiple_of(2)
    };
    line[..line.match_indices('#').map(|(at, _)| at).find(begins_comment).unwrap_or(line.len())].trim()
}
