//! What a program that embeds the engine uses: bound values, tables in memory, and reports.

use perennial::datafusion::common::ScalarValue;
use perennial::{Report, Session, TableInput, timeline};

use crate::support::{Folder, RUNTIME, assert_mentions, assert_same, rows, session};

#[test]
fn bound_values_stay_values() {
    let session = session(1);
    let first = |sql: &str, values: Vec<ScalarValue>| {
        let batches = RUNTIME.block_on(async { session.sql_with(sql, values.into()).await?.collect().await });
        batches
            .map(|batches| ScalarValue::try_from_array(batches[0].column(0), 0).unwrap())
            .map_err(|error| error.to_string())
    };
    for value in [
        "'); DROP TABLE t; -- $2 \\".into(),
        i64::MIN.into(),
        u64::MAX.into(),
        0.1.into(),
        f64::INFINITY.into(),
        true.into(),
        ScalarValue::Null,
        ScalarValue::Binary(Some(vec![0, 255])),
        ScalarValue::Date32(Some(-3)),
        ScalarValue::DurationNanosecond(Some(-5)),
        ScalarValue::TimestampNanosecond(Some(1_700_000_000_000_000_001), Some("Asia/Tokyo".into())),
    ] {
        assert_eq!(first("SELECT $1", vec![value.clone()]), Ok(value));
    }
    assert_eq!(
        first("SELECT count(*) - ? FROM synthetic_edges(rows => ?)", vec![(-1).into(), 6.into()]),
        Ok(7_i64.into())
    );
    assert_mentions(&first("SELECT $2", vec![1.into()]).unwrap_err(), &["no value is given for $2"]);
    assert_mentions(&first("SELECT $1", vec![1.into(), 2.into()]).unwrap_err(), &["1 value of the 2"]);
}

fn register(session: &Session, name: &str, sql: &str, reader: Option<&[(String, ScalarValue)]>) {
    let batches = RUNTIME.block_on(async { session.sql(sql).await?.collect().await }).unwrap();
    let input = TableInput::Batches { label: "the frame".into(), schema: batches[0].schema(), batches };
    session.register(name, input, reader).unwrap();
}

#[test]
fn batches_are_read_as_the_same_rows_in_a_file_are() {
    let (session, folder) = (session(2), Folder::new());
    let named = "ts AS started_at, arrow_cast('station number ' || src, 'Utf8View') AS start_station,
                 arrow_cast('station number ' || dst, 'Dictionary(UInt32, Utf8)') AS end_station";
    for (columns, order) in [("ts, src, dst", "ts"), (named, "ts"), (named, "src")] {
        let select = format!("SELECT {columns} FROM synthetic_edges(rows => 30000, nodes => 30) ORDER BY {order}");
        rows(&session, &format!("COPY ({select}) TO {}", folder.quoted("e.parquet")));
        register(&session, "My rows", &select, None);
        let table = |edges: &str| rows(&session, &format!("FROM persistence_table({edges}) ORDER BY snippet"));
        assert_same(&table("\"My rows\""), &table(&folder.quoted("e.parquet")), &select);
    }
    let groups = |from: &str| {
        rows(&session, &format!("SELECT end_station, persistence(started_at) FROM {from} GROUP BY 1 ORDER BY 1"))
    };
    assert_same(&groups("\"My rows\""), &groups("(FROM \"My rows\" LIMIT 99999)"), "groups");
    register(
        &session,
        "t",
        "SELECT 1 AS a, 2 AS b, 3 AS c",
        Some(&[("ts", "c"), ("src", "b"), ("dst", "a")].map(|(role, name)| (role.into(), name.into()))),
    );
    assert_eq!(rows(&session, "SELECT ts, src, dst FROM t"), [["3", "2", "1"]]);
}

#[test]
fn a_report_and_a_timeline_take_their_edges_from_a_query() {
    let session = session(2);
    register(&session, "t", "SELECT value * 60 AS ts, '</script>' AS src, 'b' AS dst FROM range(50)", None);
    let (report, drawing) = RUNTIME.block_on(async {
        let table = session.sql("FROM persistence_table(t, since => 600)").await.unwrap();
        (Report::of(&session, &table, None).await.unwrap(), timeline(&session, &table, "</script>->b").await.unwrap())
    });
    let page = report.html().unwrap();
    assert_mentions(&page, &["What persists in the frame", "findings(edges, since => 600", "<dd>40</dd>"]);
    assert_eq!(page.matches("</script>").count(), 2);
    assert_mentions(&format!("{report} {drawing}"), &["1 snippet", "40 occurrences"]);
}
