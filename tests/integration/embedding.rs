//! What a program that embeds the engine uses: bound values, tables in memory, and reports.

use perennial::datafusion::common::ScalarValue;

use crate::support::{RUNTIME, assert_mentions, session};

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
