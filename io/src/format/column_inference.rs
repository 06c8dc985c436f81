//! Inferring the type of a text file's column from its values.

use arrow::datatypes::{DataType, TimeUnit};

use super::names::simplified;
use super::times::{number, written};

/// Infers the type of a text file's column that has no role: the narrowest type that loses nothing.
#[derive(Debug, Clone)]
pub struct ColumnInference {
    pub data_type: DataType,
    /// Whether the column's name suggests ids, among which `5379.10` is no number.
    pub holds_ids: bool,
    decimal_comma: bool,
    has_comma: bool,
    has_long_integer: bool,
    hint: usize,
}

impl ColumnInference {
    /// Starts the inference for the column called `name`, whose numbers may have commas if `decimal_comma` is set.
    pub fn new(name: &str, decimal_comma: bool) -> Self {
        Self {
            data_type: DataType::Null,
            holds_ids: holds_ids(name),
            decimal_comma,
            has_comma: false,
            has_long_integer: false,
            hint: 0,
        }
    }

    /// Whether the column has proved to be text, which no further value can change.
    pub fn is_settled(&self) -> bool {
        self.data_type == DataType::Utf8View
    }

    /// Whether the column holds numbers, some of which have a decimal comma.
    pub fn shows_decimal_comma(&self) -> bool {
        self.has_comma && self.data_type == DataType::Float64
    }

    /// Whether both have learnt the same of their values.
    pub fn agrees_with(&self, other: &Self) -> bool {
        (&self.data_type, self.has_comma, self.has_long_integer)
            == (&other.data_type, other.has_comma, other.has_long_integer)
    }

    /// Widens the column's type, if need be, to hold one more value.
    pub fn see(&mut self, text: &str) {
        if self.is_settled() {
            return;
        }
        let own = self.type_of(text);
        self.data_type = match (&self.data_type, own) {
            (DataType::Null, own) => own,
            (DataType::Int64 | DataType::Float64, own @ (DataType::Int64 | DataType::Float64))
                if own != self.data_type =>
            {
                if self.has_long_integer {
                    DataType::Utf8View
                } else {
                    DataType::Float64
                }
            }
            (known, own) if *known == own => own,
            _ => DataType::Utf8View,
        };
    }

    fn type_of(&mut self, text: &str) -> DataType {
        let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
        let is_plain = digits.first().is_some_and(u8::is_ascii_digit) && !matches!(digits, [b'0', b'0'..=b'9', ..]);
        if is_plain && digits.iter().all(u8::is_ascii_digit) {
            self.has_long_integer |= digits.len() > 15;
            return if text.parse::<i64>().is_ok() { DataType::Int64 } else { DataType::Utf8View };
        }
        let has_mark =
            if self.decimal_comma { text.contains([',', '.']) } else { text.contains('.') && !text.contains(',') };
        match text {
            // An id in hexadecimal may have an e, but no sign after it.
            _ if is_plain
                && (has_mark || ["e-", "e+", "E-", "E+"].iter().any(|mark| text.contains(mark)))
                && !self.holds_ids
                && number(text).is_some()
                && (self.decimal_comma || !text.contains(',')) =>
            {
                self.has_comma |= text.contains(',');
                DataType::Float64
            }
            _ if is_infinity(text) && !self.holds_ids => DataType::Float64,
            "true" | "false" | "True" | "False" | "TRUE" | "FALSE" => DataType::Boolean,
            _ if digits.get(4) == Some(&b'-')
                && written(text, None, &mut self.hint).is_some_and(|(time, _)| in_range(time)) =>
            {
                DataType::Timestamp(TimeUnit::Nanosecond, None)
            }
            _ => DataType::Utf8View,
        }
    }
}

/// Whether a column's name suggests ids.
pub fn holds_ids(name: &str) -> bool {
    let name = simplified(name);
    ["id", "code", "name", "node", "label", "number", "zip"].iter().any(|ending| name.ends_with(ending))
}

/// Whether `text` is an infinity as C, Python, R or JavaScript writes it.
pub fn is_infinity(text: &str) -> bool {
    matches!(text.trim_start_matches(['-', '+']), "inf" | "Inf" | "Infinity")
}

fn in_range(time: chrono::NaiveDateTime) -> bool {
    (1678..2262).contains(&chrono::Datelike::year(&time))
}
