//! `.help`. Our functions are described by the SQL reference itself, so the two cannot differ.

use datafusion::logical_expr::Documentation;

use crate::session::Session;

const REFERENCE: &str = include_str!("../../docs/sql.md");

/// The shell's dot commands, each as its name, its arguments and what it does.
pub const COMMANDS: [(&str, &str, &str); 11] = [
    ("help", "[FUNCTION]", "this list, or a function's arguments and an example"),
    ("tables", "", "the tables and their columns"),
    ("schema", "TABLE", "the columns and types of a table or a quoted path"),
    ("table", "NAME PATH", "make a file, folder or glob a table"),
    ("mode", "table|csv|json|ndjson|markdown", "how to print results"),
    ("maxrows", "N|all", "how many rows a table shows"),
    ("timer", "on|off", "show how long each statement takes"),
    ("read", "FILE", "run the SQL in a file"),
    ("plot", "FILE.svg|FILE.png", "plot the last result's p against its frequency"),
    ("timeline", "SNIPPET", "draw when a snippet occurs, in the edges last mined"),
    ("quit", "", "leave (or Ctrl-D)"),
];

/// The names of Perennial's SQL functions, each with its section of the reference.
pub fn functions() -> impl Iterator<Item = (&'static str, &'static str)> {
    REFERENCE.split("\n### ").skip(1).filter_map(|section| section.split_once('\n')).flat_map(|(names, text)| {
        let text = text.split("\n## ").next().unwrap_or(text).trim();
        names.split(", ").map(move |name| (name.trim(), text))
    })
}

/// The usage line of a dot command, or a message that there is no such command.
pub fn usage(command: &str) -> String {
    match COMMANDS.iter().find(|(name, ..)| *name == command) {
        Some((name, arguments, _)) => format!("usage: .{name} {arguments}"),
        None => format!("unknown command .{command}; .help lists them"),
    }
}

/// The help on a function or dot command, or the overview if `topic` is empty. The error suggests a similar name.
pub fn on(topic: &str, session: &Session) -> Result<String, String> {
    let topic = topic.trim_start_matches('.').trim_end_matches("()").to_lowercase();
    if topic.is_empty() {
        return Ok(overview());
    }
    if let Some((_, text)) = functions().find(|(name, _)| *name == topic) {
        return Ok(for_terminal(text));
    }
    if let Some((name, arguments, purpose)) = COMMANDS.iter().find(|(name, ..)| *name == topic) {
        return Ok(format!(".{name} {arguments}\n  {purpose}"));
    }
    let state = session.context().state();
    let built_in = (state.scalar_functions().get(&topic).and_then(|function| function.documentation()))
        .or_else(|| state.aggregate_functions().get(&topic)?.documentation())
        .or_else(|| state.window_functions().get(&topic)?.documentation());
    built_in.map(described).ok_or_else(|| {
        let likeness = |name: &&str| strsim::jaro_winkler(name, &topic);
        let closest = functions().map(|(name, _)| name).max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        format!("no function is called {topic}; try .help {}", closest.unwrap_or_default())
    })
}

fn overview() -> String {
    let commands =
        COMMANDS.map(|(name, arguments, purpose)| format!("  {:<38}{purpose}\n", format!(".{name} {arguments}")));
    let names: Vec<_> = functions().map(|(name, _)| name).collect();
    let names: Vec<_> = names.chunks(4).map(|line| format!("  {}\n", line.join(", "))).collect();
    format!(
        "End SQL with a semicolon. Tab completes, Ctrl-R searches the history, Ctrl-C cancels.\n\n{}\nFunctions, besides \
         DataFusion's own:\n{}\nTry:\n  SELECT snippet, persistence(ts) AS p FROM snippets(synthetic_edges())\n  \
         GROUP BY snippet ORDER BY p DESC LIMIT 10;",
        commands.concat(),
        names.concat()
    )
}

fn described(documentation: &Documentation) -> String {
    let arguments: String =
        documentation.arguments.iter().flatten().map(|(name, text)| format!("- {name}: {text}\n")).collect();
    let example = documentation.sql_example.as_deref().unwrap_or_default();
    for_terminal(
        format!("{}\n\n{}\n\n{arguments}\n{example}", documentation.syntax_example, documentation.description).trim(),
    )
}

/// Markdown with its code indented, and its tables as lists.
fn for_terminal(markdown: &str) -> String {
    let mut in_code = false;
    let lines = markdown.lines().filter_map(|line| {
        in_code ^= line.starts_with("```");
        match line {
            _ if line.starts_with("```") || line.starts_with("|--") => None,
            _ if in_code => Some(format!("    {line}")),
            _ if line.starts_with('|') => {
                let (first, rest) = line.trim_matches('|').split_once('|').unwrap_or((line, ""));
                Some(format!(
                    "  {:<16} {}",
                    first.trim().replace('`', ""),
                    rest.trim().replace(" | ", ": ").replace('`', "")
                ))
            }
            _ => Some(line.replace('`', "")),
        }
    });
    lines.collect::<Vec<_>>().join("\n")
}
