//! Binding values to `$1`, `$name` and `?`. A value becomes tokens that are never read as text, so it stays a value.
//!
//! DataFusion binds values after planning, which is too late for the arguments of a table function.

use std::collections::HashSet;

use arrow::array::Array;
use arrow::datatypes::DataType;
use datafusion::common::{ParamValues, Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use perennial_io::message::counted;
use perennial_udfs::argument::as_text;

/// `tokens` with a constant in place of each placeholder. Every value must be used.
pub fn bind(tokens: Vec<TokenWithSpan>, values: &ParamValues) -> Result<Vec<TokenWithSpan>> {
    let (mut bound, mut used, mut unnumbered) = (Vec::new(), HashSet::new(), 0);
    for token in tokens {
        let Token::Placeholder(placeholder) = &token.token else {
            bound.push(token);
            continue;
        };
        unnumbered += usize::from(placeholder == "?");
        let name = if placeholder == "?" { unnumbered.to_string() } else { placeholder[1..].to_owned() };
        let value = match values {
            ParamValues::List(all) => name.parse().ok().and_then(|number: usize| all.get(number.checked_sub(1)?)),
            ParamValues::Map(all) => all.get(&name),
        };
        let value = value.ok_or_else(|| {
            plan_datafusion_err!("no value is given for {placeholder}; give a list for $1 or ?, and names for $name")
        })?;
        bound.extend(constant(&value.value)?.into_iter().map(|own| TokenWithSpan::new(own, token.span)));
        used.insert(name);
    }
    let given = match values {
        ParamValues::List(all) => all.len(),
        ParamValues::Map(all) => all.len(),
    };
    if used.len() < given {
        return plan_err!(
            "the statement uses {} of the {given} given; leave the others out",
            counted(used.len() as u64, "value")
        );
    }
    Ok(bound)
}

fn constant(value: &ScalarValue) -> Result<Vec<Token>> {
    let text = |value: &ScalarValue| -> Result<String> {
        Ok(as_text(&value.cast_to(&DataType::Utf8)?).unwrap_or_default().into())
    };
    let cast = |inner: Vec<Token>| {
        let end = vec![Token::Comma, Token::SingleQuotedString(value.data_type().to_string()), Token::RParen];
        [vec![Token::make_word("arrow_cast", None), Token::LParen], inner, end].concat()
    };
    Ok(match value {
        _ if value.is_null() => vec![Token::make_keyword("NULL")],
        _ if value.data_type().is_string() => vec![Token::SingleQuotedString(text(value)?)],
        ScalarValue::Boolean(Some(flag)) => vec![Token::make_keyword(if *flag { "TRUE" } else { "FALSE" })],
        ScalarValue::Binary(Some(bytes)) => {
            vec![Token::HexStringLiteral(bytes.iter().map(|byte| format!("{byte:02x}")).collect())]
        }
        ScalarValue::List(list) => {
            let items = list.value(0);
            let items = (0..items.len()).map(|at| constant(&ScalarValue::try_from_array(&items, at)?));
            [vec![Token::LBracket], items.collect::<Result<Vec<_>>>()?.join(&Token::Comma), vec![Token::RBracket]]
                .concat()
        }
        // The parentheses keep a number from naming a column of ORDER BY.
        _ if value.data_type().is_integer() => {
            let number = text(value)?;
            let sign = number.starts_with('-').then_some(Token::Minus);
            let digits = Token::Number(number.trim_start_matches('-').into(), false);
            [Token::LParen].into_iter().chain(sign).chain([digits, Token::RParen]).collect()
        }
        _ if matches!(value.data_type(), DataType::Timestamp(..) | DataType::Duration(_)) => {
            cast(constant(&value.cast_to(&DataType::Int64)?)?)
        }
        _ => cast(vec![Token::SingleQuotedString(text(value)?)]),
    })
}
