//! Appends to a store of many parts, which a small batch size makes of few rows.

use std::collections::HashSet;
use std::path::Path;

use arrow::array::AsArray;
use arrow::datatypes::Int64Type;
use perennial_io::options::{ReadMode, ReadOptions};

use super::{Mode, ingest};
use crate::session::Session;

fn contents(store: &Path) -> HashSet<Vec<u8>> {
    store.read_dir().unwrap().map(|entry| std::fs::read(entry.unwrap().path()).unwrap()).collect()
}

#[tokio::test]
async fn a_small_overlapping_append_rewrites_few_parts_and_keeps_the_stream_s_order() {
    let (folder, session) = (tempfile::tempdir().unwrap(), Session::new().unwrap());
    session.sql("SET datafusion.execution.batch_size = 10").await.unwrap();
    let (store, mut expected) = (folder.path().join("store"), Vec::new());
    let appends: [Vec<i64>; 5] =
        [(0..2000).collect(), vec![1950, 2001], vec![5, 1000], vec![1000, 1999], (1990..2500).collect()];
    for (number, times) in appends.into_iter().enumerate() {
        let (file, mut text) = (folder.path().join(format!("{number}.csv")), "ts,src,dst,line\n".to_owned());
        for time in times {
            text += &format!("{time},a,b,{}\n", expected.len());
            expected.push((time, expected.len() as i64));
        }
        std::fs::write(&file, text).unwrap();
        let before = if number == 0 { HashSet::new() } else { contents(&store) };
        let options = ReadOptions::new(file.to_str().unwrap(), ReadMode::Edges);
        ingest(&session.query(), options.clone(), &store, Mode::Append).await.unwrap();
        let after = contents(&store);
        assert!(after.len() > 15 && before.difference(&after).count() <= 4, "append {number}");
        assert_eq!(ingest(&session.query(), options, &store, Mode::Append).await.unwrap().added, None);

        let mut sorted = expected.clone();
        sorted.sort_unstable();
        let sql = format!("SELECT line FROM anomalies('{}', method => 'freq')", store.display());
        let batches = session.sql(&sql).await.unwrap().collect().await.unwrap();
        let lines = batches.iter().flat_map(|batch| batch.column(0).as_primitive::<Int64Type>().values().to_vec());
        assert!(lines.eq(sorted.into_iter().map(|(_, line)| line)), "append {number}");
    }
}
