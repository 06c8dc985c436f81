//! Runs the .slt files in tests/sql.

use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use crate::support::{RUNTIME, cells, project_file, session};

struct Database(perennial::Session);

#[async_trait::async_trait]
impl AsyncDB for Database {
    type Error = datafusion::error::DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Self::Error> {
        let rounded = |cell: String| match cell.parse::<f64>() {
            Ok(number) if cell.contains('.') => {
                format!("{number:.6}").trim_end_matches('0').trim_end_matches('.').into()
            }
            _ => cell,
        };
        let rows: Vec<Vec<_>> =
            cells(&self.0, sql).await?.into_iter().map(|row| row.into_iter().map(rounded).collect()).collect();
        Ok(DBOutput::Rows { types: vec![DefaultColumnType::Any; rows.first().map_or(0, Vec::len)], rows })
    }

    async fn shutdown(&mut self) {}
}

#[test]
fn sql_behaves_as_its_files_say() {
    let mut failures = Vec::new();
    for file in project_file("tests/sql").read_dir().unwrap() {
        let path = file.unwrap().path();
        for threads in [1, 3] {
            let mut runner = Runner::new(|| async { Ok(Database(session(threads))) });
            for record in sqllogictest::parse_file(&path).unwrap() {
                failures.extend(RUNTIME.block_on(runner.run_async(record)).err().map(|error| error.to_string()));
            }
            if !failures.is_empty() {
                break;
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
