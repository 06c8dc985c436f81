//! The arguments of `read_edges`, from SQL values into the reader's options.

use arrow::array::AsArray;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_datafusion_err, plan_err};
use perennial_io::options::{ReadOptions, choice};
use perennial_udfs::argument::{as_text, described, whole_number};

/// Sets one of [`ReadOptions::NAMES`] other than the path.
pub fn set_option(function: &str, options: &mut ReadOptions, name: &str, value: &ScalarValue) -> Result<()> {
    let wrong = |wanted: &str| plan_datafusion_err!("{function}: {name} must be {wanted}, not {}", described(value));
    let text = || as_text(value).map(String::from).ok_or_else(|| wrong("text in quotes"));
    let column = || {
        if value.data_type().is_numeric() {
            whole_number(function, name, value, 1, u64::MAX).map(|number| number.to_string())
        } else {
            text().map_err(|_| wrong("a column's name in quotes, or its number"))
        }
    };
    let time_columns = || match texts(value).as_deref() {
        _ if !value.data_type().is_nested() => column(),
        Some([date]) => Ok(format!("{date},")),
        Some([date, time]) => Ok(format!("{date},{time}")),
        _ => Err(wrong("a column, or a list of a date's and a time of day's")),
    };
    let flag = || if let ScalarValue::Boolean(Some(flag)) = value { Ok(*flag) } else { Err(wrong("true or false")) };
    match name {
        "ts" => options.ts = Some(time_columns()?),
        "src" => options.src = Some(column()?),
        "dst" => options.dst = Some(column()?),
        "rel" => options.rel = Some(column()?),
        "op" => options.op = Some(column()?),
        "src_label" => options.src_label = Some(column()?),
        "dst_label" => options.dst_label = Some(column()?),
        "seq" => options.seq = Some(column()?),
        "end_ts" => options.end_ts = Some(time_columns()?),
        "file_format" => options.file_format = Some(choice(&text()?).map_err(|names| wrong(&names))?),
        "delimiter" => options.delimiter = Some(text()?),
        "header" => options.header = Some(flag()?),
        "skip_lines" => options.skip_lines = Some(whole_number(function, name, value, 0, u64::MAX)?),
        "encoding" => options.encoding = Some(text()?),
        "decimal_comma" => options.decimal_comma = Some(flag()?),
        "time_unit" => options.time_unit = Some(choice(&text()?).map_err(|names| wrong(&names))?),
        "time_format" => options.time_format = Some(text()?),
        "time_zone" => options.time_zone = Some(text()?),
        "date_order" => options.date_order = Some(choice(&text()?).map_err(|names| wrong(&names))?),
        "skip_bad_rows" => options.skip_bad_rows = flag()?,
        "rejects" => options.rejects = Some(text()?),
        "nulls" => options.nulls = Some(texts(value).ok_or_else(|| wrong("text in quotes, or a list of such"))?),
        "log" => options.log = Some(text()?),
        _ => return plan_err!("{function} has no argument {name}"),
    }
    Ok(())
}

/// The items of a list as text, or a text as the only item. It is `None` for anything else, or if one is NULL.
pub fn texts(value: &ScalarValue) -> Option<Vec<String>> {
    let ScalarValue::List(list) = value else { return Some(vec![as_text(value)?.into()]) };
    let items = cast(&list.iter().next()??, &DataType::Utf8).ok()?;
    items.as_string::<i32>().iter().map(|item| item.map(String::from)).collect()
}
