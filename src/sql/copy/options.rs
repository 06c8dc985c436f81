//! The format of a `COPY`, from its target's name and from options as DuckDB and PostgreSQL write them.

use datafusion::common::{Result, plan_err};
use datafusion::sql::parser::CopyToStatement;
use datafusion::sql::sqlparser::ast::Value;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use perennial_io::storage::compress::Codec;

/// An option's name in lower case, and its values.
pub type CopyOption = (String, Vec<String>);

/// Takes the list in `COPY … TO 'file' (FORMAT csv, HEADER)` out of a statement, since DataFusion cannot parse it.
pub fn take_option_list(tokens: &mut Vec<TokenWithSpan>) -> Result<Vec<CopyOption>> {
    let solid: Vec<_> =
        tokens.iter().enumerate().filter(|(_, token)| !matches!(token.token, Token::Whitespace(_))).collect();
    let is = |token: &TokenWithSpan, keyword| matches!(&token.token, Token::Word(word) if word.keyword == keyword);
    if !solid.iter().take(3).any(|(_, token)| is(token, Keyword::COPY)) {
        return Ok(Vec::new());
    }
    let start = solid.windows(3).rev().find(|run| {
        is(run[0].1, Keyword::TO)
            && matches!(run[1].1.token, Token::SingleQuotedString(_))
            && (run[2].1.token == Token::LParen || is(run[2].1, Keyword::WITH))
    });
    let Some(start) = start.map(|run| run[2].0) else { return Ok(Vec::new()) };
    let mut parser = Parser::new(&GenericDialect).with_tokens_with_locations(tokens[start..].to_vec());
    let _ = parser.parse_keyword(Keyword::WITH);
    parser.expect_token(&Token::LParen)?;
    let options = parser.parse_comma_separated(option)?;
    parser.expect_token(&Token::RParen)?;
    tokens.drain(start..start + parser.index());
    Ok(options)
}

fn option(parser: &mut Parser) -> Result<CopyOption, ParserError> {
    let value = |parser: &mut Parser| {
        let token = parser.next_token();
        match token.token {
            Token::Word(word) => Ok(word.value),
            Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text) | Token::Number(text, _) => Ok(text),
            _ => parser.expected("a value", token),
        }
    };
    let name = parser.parse_identifier()?.value.to_lowercase();
    if parser.consume_token(&Token::LParen) {
        let values = parser.parse_comma_separated(value)?;
        parser.expect_token(&Token::RParen)?;
        return Ok((name, values));
    }
    let is_bare = matches!(parser.peek_token_ref().token, Token::Comma | Token::RParen);
    Ok((name, vec![if is_bare { "true".into() } else { value(parser)? }]))
}

/// Puts `list`, and what the target's name says, into the clauses that DataFusion knows.
pub fn resolve(copy: &mut CopyToStatement, list: Vec<CopyOption>) -> Result<()> {
    for (name, values) in list {
        match (name.as_str(), &values[..]) {
            ("format", [format]) => copy.stored_as = Some(format.clone()),
            ("header", [flag]) => set(copy, "has_header", flag),
            ("delimiter" | "delim" | "sep", [delimiter]) => set(copy, "delimiter", &delimiter.replace("\\t", "\t")),
            ("compression" | "codec", [codec]) if codec.eq_ignore_ascii_case("none") => {
                set(copy, "compression", "uncompressed")
            }
            ("compression" | "codec", [codec]) => set(copy, "compression", codec),
            ("row_group_size", [rows]) => set(copy, "max_row_group_size", rows),
            ("partition_by", _) => copy.partitioned_by = values,
            _ => {
                return plan_err!(
                    "COPY does not take {name} like this; it takes FORMAT, HEADER, DELIMITER, COMPRESSION and \
                     ROW_GROUP_SIZE, each with one value, and PARTITION_BY"
                );
            }
        }
    }
    let name = copy.target.rsplit('/').next().unwrap_or_default().to_lowercase();
    let mut endings = name.split('.').skip(1).collect::<Vec<_>>();
    let codec = endings.last().and_then(|last| Codec::named(last));
    if codec.is_some() {
        endings.pop();
    }
    let ending = endings.pop().unwrap_or_default();
    // DataFusion goes by the ending where it does not know the format that was asked for.
    let asked = copy.stored_as.as_deref().unwrap_or(ending).to_lowercase();
    let format = match asked.as_str() {
        "csv" | "tsv" => "csv",
        "json" | "jsonl" | "ndjson" => "json",
        "parquet" | "arrow" => &asked,
        _ => {
            return plan_err!(
                "cannot tell what to write to {}; end its name in .parquet, .csv, .tsv or .jsonl, or add (FORMAT \
                 parquet), (FORMAT csv) or (FORMAT json)",
                copy.target
            );
        }
    };
    if format == "csv" && (asked == "tsv" || ending == "tsv") {
        set(copy, "delimiter", "\t");
    }
    if let (Some(codec), "csv" | "json") = (codec, format) {
        set(copy, "compression", codec.name());
    }
    if format == "parquet" {
        add_level(copy);
    }
    copy.stored_as = Some(format.into());
    Ok(())
}

/// Sets an option, unless it has been given.
fn set(copy: &mut CopyToStatement, name: &str, value: &str) {
    if !copy.options.iter().any(|(key, _)| key.to_lowercase().trim_start_matches("format.") == name) {
        copy.options.push((format!("format.{name}"), Value::SingleQuotedString(value.into())));
    }
}

/// DataFusion wants a level with these codecs of Parquet. Each gets its library's default.
fn add_level(copy: &mut CopyToStatement) {
    for (_, value) in copy.options.iter_mut().filter(|(key, _)| key.to_lowercase().ends_with("compression")) {
        let codec = value.clone().into_string().unwrap_or_default().to_lowercase();
        if let Some((_, level)) = [("zstd", 3), ("gzip", 6), ("brotli", 1)].iter().find(|(name, _)| *name == codec) {
            *value = Value::SingleQuotedString(format!("{codec}({level})"));
        }
    }
}
