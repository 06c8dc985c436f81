//! The invented files in `tests/cases`, each modelled on what some tool or publisher writes.

use std::process::Command;

use crate::support::{Table, parse_csv, project_file};

#[derive(serde::Deserialize)]
struct Case {
    name: String,
    sql: String,
    #[serde(default)]
    flags: Vec<String>,
    want: Table,
    #[serde(default)]
    or_refuse: bool,
}

#[test]
fn each_small_file_gives_its_rows_or_an_allowed_refusal() {
    let cases: Vec<Case> =
        serde_json::from_slice(&std::fs::read(project_file("tests/cases/cases.json")).unwrap()).unwrap();
    let mut wrong = Vec::new();
    for case in &cases {
        let mut command = Command::new(env!("CARGO_BIN_EXE_perennial"));
        command.current_dir(project_file("tests/cases")).args(["--format", "csv", "-c", &case.sql]).args(&case.flags);
        let output = command.output().unwrap();
        let rows: Table = parse_csv(&String::from_utf8_lossy(&output.stdout)).into_iter().skip(1).collect();
        let is_right =
            if output.status.success() { rows == case.want } else { case.or_refuse && output.status.code() == Some(1) };
        if !is_right {
            wrong.push(format!("{}: {rows:?} {}", case.name, String::from_utf8_lossy(&output.stderr)));
        }
    }
    assert!(!cases.is_empty() && wrong.is_empty(), "{}", wrong.join("\n"));
}
