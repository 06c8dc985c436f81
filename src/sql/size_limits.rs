//! Refuses a statement whose chains of operators would overflow the stack.
//!
//! The parser limits nesting, but builds a chain in a loop, into a tree as deep as the chain is long. Even dropping
//! that tree recurses, so the tokens are counted before it is built.

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::keywords::Keyword::*;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use indicatif::HumanCount;

/// Planning time grows at least with the square of a chain's length. At these limits it takes seconds to minutes.
const MAX_CONDITIONS: u64 = 10_000;
const MAX_OPERATORS: u64 = 2000;
const MAX_RELATIONS: u64 = 2000;

/// The chains that lead up to a token, within its parentheses and around them.
#[derive(Default, Clone, Copy)]
struct Chains {
    conditions: u64,
    operators: u64,
}

/// Fails at the first token that makes a chain too long.
pub fn check(tokens: &[TokenWithSpan]) -> Result<()> {
    let (mut enclosing, mut chains, mut relations) = (Vec::<Chains>::new(), Chains::default(), 0);
    for token in tokens {
        let start = enclosing.last().copied().unwrap_or_default();
        match &token.token {
            Token::LParen => enclosing.push(chains),
            Token::RParen => chains = enclosing.pop().unwrap_or_default(),
            Token::Comma => chains = start,
            Token::Word(word) => match word.keyword {
                AND | OR | XOR => chains = Chains { conditions: chains.conditions + 1, ..start },
                SELECT | WHEN | THEN | ELSE | WHERE | HAVING => chains = start,
                UNION | EXCEPT | INTERSECT | JOIN => relations += 1,
                IS | IN | LIKE | ILIKE | RLIKE | REGEXP | SIMILAR | BETWEEN | AT | DIV | OVERLAPS | NOT => {
                    chains.operators += 1
                }
                _ => {}
            },
            Token::Whitespace(_)
            | Token::Number(..)
            | Token::SingleQuotedString(_)
            | Token::Period
            | Token::RBracket => {}
            _ => chains.operators += 1,
        }
        let (limit, what, remedy) = if chains.conditions > MAX_CONDITIONS {
            (MAX_CONDITIONS, "conditions joined by AND or OR", "use IN (…), or join to a table of the values")
        } else if chains.operators > MAX_OPERATORS {
            (MAX_OPERATORS, "operators in one expression", "work it out in steps, in subqueries")
        } else if relations > MAX_RELATIONS {
            (MAX_RELATIONS, "joins and set operations", "use VALUES, a glob of files, or several statements")
        } else {
            continue;
        };
        return plan_err!(
            "line {}: the statement passes the limit of {} {what}; {remedy}",
            token.span.start.line,
            HumanCount(limit)
        );
    }
    Ok(())
}
