//! SQL text into a statement.
//!
//! DuckDB's users write `FROM t WHERE …` for `SELECT * FROM t WHERE …`. The parser takes that in few
//! places, and then DataFusion gives no columns, so the two words are put in among the tokens.

use datafusion::common::config::SqlParserOptions;
use datafusion::common::{ParamValues, Result, plan_datafusion_err, plan_err};
use datafusion::sql::parser::{DFParserBuilder, ParserInput, Statement};
use datafusion::sql::sqlparser::dialect::dialect_from_str;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::keywords::Keyword::*;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::copy::options::{resolve, take_option_list};
use super::dialect::StandardPrecedence;
use super::{placeholders, size_limits};

const SET_OPERATORS: [Keyword; 3] = [UNION, INTERSECT, EXCEPT];
/// The words after which a parenthesis may open a subquery. After any other, it holds arguments or columns.
const BEFORE_SUBQUERIES: [Keyword; 12] =
    [AS, IN, EXISTS, FROM, JOIN, LATERAL, COPY, SELECT, ALL, UNION, INTERSECT, EXCEPT];

/// Parses exactly one statement, in which a query may begin with FROM. Any `values` are bound to its placeholders.
pub fn statement(sql: &str, values: Option<&ParamValues>, options: &SqlParserOptions) -> Result<Statement> {
    let dialect = dialect_from_str(options.dialect)
        .map(StandardPrecedence)
        .ok_or_else(|| plan_datafusion_err!("there is no SQL dialect {}", options.dialect))?;
    let mut tokens = Tokenizer::new(&dialect, sql).tokenize_with_location().map_err(ParserError::from)?;
    size_limits::check(&tokens)?;
    if let Some(values) = values {
        tokens = placeholders::bind(tokens, values)?;
    }
    let copy_options = take_option_list(&mut tokens)?;
    let mut statements = DFParserBuilder::new(ParserInput::Tokens(with_select_star(tokens)))
        .with_dialect(&dialect)
        .with_recursion_limit(options.recursion_limit.get())
        .build()?
        .parse_statements()?;
    match (statements.pop_front(), statements.len()) {
        (Some(mut only), 0) => {
            let explained =
                if let Statement::Explain(explain) = &mut only { &mut *explain.statement } else { &mut only };
            if let Statement::CopyTo(copy) = explained {
                resolve(copy, copy_options)?;
            }
            Ok(only)
        }
        (first, more) => plan_err!("give one SQL statement at a time, not {}", first.iter().len() + more),
    }
}

fn with_select_star(mut tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let (places, solid): (Vec<usize>, Vec<&Token>) = tokens
        .iter()
        .map(|token| &token.token)
        .enumerate()
        .filter(|(_, token)| !matches!(token, Token::Whitespace(_)))
        .unzip();
    let lacks_select =
        |&at: &usize| is(solid[at], &[FROM]) && begins_query(&solid[..at]) && !select_follows(&solid[at..]);
    let bare: Vec<usize> = (0..solid.len()).filter(lacks_select).map(|at| places[at]).collect();
    for at in bare.into_iter().rev() {
        let span = tokens[at].span;
        tokens.splice(at..at, [Token::make_keyword("SELECT"), Token::Mul].map(|token| TokenWithSpan::new(token, span)));
    }
    tokens
}

fn is(token: &Token, keywords: &[Keyword]) -> bool {
    matches!(token, Token::Word(word) if keywords.contains(&word.keyword))
}

/// The tokens outside parentheses, until one that has no partner.
fn same_level<'a>(tokens: impl Iterator<Item = &'a &'a Token>, opening: Token) -> impl Iterator<Item = &'a Token> {
    let depths = tokens.scan(0, move |depth, &token| {
        if matches!(token, Token::LParen | Token::RParen) {
            *depth += if *token == opening { 1 } else { -1 };
        }
        (*depth >= 0).then_some((*depth, token))
    });
    depths.filter(|(depth, _)| *depth == 0).map(|(_, token)| token)
}

fn begins_query(before: &[&Token]) -> bool {
    let so_far = |keyword| same_level(before.iter().rev(), Token::RParen).any(|token| is(token, &[keyword]));
    match before {
        [] => true,
        [first] | [first, Token::LParen] if is(first, &[DESCRIBE, DESC]) => true,
        [.., word @ Token::Word(_), Token::LParen] => is(word, &BEFORE_SUBQUERIES),
        [.., Token::LParen] => true,
        [.., Token::RParen] => so_far(WITH) && !so_far(SELECT) && !so_far(FROM),
        [.., operator, last] if is(last, &[ALL, DISTINCT]) => is(operator, &SET_OPERATORS),
        [.., last] => is(last, &SET_OPERATORS) || (is(last, &[AS, EXPLAIN, ANALYZE, VERBOSE]) && !so_far(SELECT)),
    }
}

fn select_follows(rest: &[&Token]) -> bool {
    let mut words = same_level(rest.iter(), Token::LParen).take_while(|token| !is(token, &SET_OPERATORS));
    words.any(|token| is(token, &[SELECT]))
}
