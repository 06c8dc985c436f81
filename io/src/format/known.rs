//! The columns of well-known tools' output, which win over columns that only have a usual name.

use super::names::is_among;

/// The names of one tool's columns, simplified and best first. Each may come after a prefix that ends in a point.
struct KnownColumns {
    /// A column that must be there too, where the others have common names.
    mark: Option<&'static str>,
    ts: &'static str,
    nodes: [&'static str; 2],
    /// The columns that the tool fills in place of `nodes` for IPv6.
    other_nodes: [&'static str; 2],
}

const PLAIN: KnownColumns = KnownColumns { mark: None, ts: "", nodes: ["", ""], other_nodes: ["", ""] };

const TOOLS: [KnownColumns; 7] = [
    // Zeek.
    KnownColumns { ts: "ts", nodes: ["idorigh", "idresph"], ..PLAIN },
    // Suricata.
    KnownColumns { mark: Some("eventtype"), ts: "timestamp", nodes: ["srcip", "destip"], ..PLAIN },
    // tshark.
    KnownColumns {
        mark: None,
        ts: "frametimeepoch frameframetimeepoch frametimeutc frametime",
        nodes: ["wscolsource wscoldefsrc ipsrc ipipsrc", "wscoldestination wscoldefdst ipdst ipipdst"],
        other_nodes: ["ipv6src ipv6ipv6src", "ipv6dst ipv6ipv6dst"],
    },
    // nfdump, in JSON and in CSV.
    KnownColumns {
        mark: None,
        ts: "first tfirst",
        nodes: ["src4addr", "dst4addr"],
        other_nodes: ["src6addr", "dst6addr"],
    },
    KnownColumns { ts: "ts", nodes: ["sa", "da"], ..PLAIN },
    // FortiGate.
    KnownColumns { mark: Some("eventtime"), ts: "eventtime", nodes: ["srcip", "dstip"], ..PLAIN },
    // Web servers that write W3C logs.
    KnownColumns { nodes: ["cip", "sip"], ..PLAIN },
];

/// Where a known tool's columns are in one file.
pub struct KnownRoles {
    pub ts: Option<usize>,
    pub nodes: [usize; 2],
    /// The columns that name the nodes in rows where `nodes` are empty.
    pub other_nodes: Option<[usize; 2]>,
}

/// The column with the first of the `wanted` names that there is, under the shortest prefix.
pub fn find(names: &[String], wanted: &str) -> Option<usize> {
    wanted.split_whitespace().find_map(|wanted| {
        let ends_so =
            |name: &str| is_among(name, wanted) || name.match_indices('.').any(|(at, _)| is_among(&name[at..], wanted));
        (0..names.len()).filter(|&at| ends_so(&names[at])).min_by_key(|&at| names[at].len())
    })
}

/// Recognises a known tool's columns. `log` is the kind of events that are read from the file, if it tells.
pub fn recognise(names: &[String], log: Option<&str>) -> Option<KnownRoles> {
    let pair = |[src, dst]: [&str; 2]| Some([find(names, src)?, find(names, dst)?]);
    TOOLS.iter().find_map(|tool| {
        let nodes = pair(tool.nodes)
            .or(pair(tool.other_nodes))
            .filter(|_| tool.mark.is_none_or(|mark| find(names, mark).is_some()))?;
        // Suricata stamps a flow with the time that it was logged, which is after its end.
        let start = log.filter(|log| log.ends_with("flow")).and_then(|log| find(names, &format!("{log}start")));
        Some(KnownRoles {
            ts: start.or(find(names, tool.ts)),
            nodes,
            other_nodes: pair(tool.other_nodes).filter(|other| *other != nodes),
        })
    })
}
