//! Cutting text into SQL statements and dot commands, with the parser's own tokenizer.

use std::ops::Range;

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

/// The tokens of `text` and their byte ranges. They stop short at a quote or comment that is not closed.
pub fn tokens(text: &str) -> Vec<(Token, Range<usize>)> {
    let mut spanned = Vec::new();
    Tokenizer::new(&GenericDialect, text).tokenize_with_location_into_buf(&mut spanned).ok();
    let (mut characters, mut place, mut offset) = (text.chars(), (1, 1), 0);
    let located = spanned.into_iter().map(|token| {
        let start = offset;
        while place < (token.span.end.line, token.span.end.column)
            && let Some(character) = characters.next()
        {
            offset += character.len_utf8();
            place = if character == '\n' { (place.0 + 1, 1) } else { (place.0, place.1 + 1) };
        }
        (token.token, start..offset)
    });
    located.collect()
}

/// One SQL statement, without its semicolon, or one dot command.
#[derive(Debug, PartialEq, Eq)]
pub struct Statement<'a> {
    pub text: &'a str,
    /// The line on which the statement starts, counted from 1.
    pub line: usize,
    /// Whether it is a dot command, or has its semicolon.
    pub is_complete: bool,
}

/// Splits `text` into SQL statements and dot commands. Only the last can be incomplete.
pub fn statements(text: &str) -> Vec<Statement<'_>> {
    let (mut statements, mut from) = (Vec::new(), 0);
    let (mut line, mut counted) = (1, 0);
    let mut push = |bytes: Range<usize>, is_complete| {
        line += text[counted..bytes.start].matches('\n').count();
        counted = bytes.start;
        statements.push(Statement { text: text[bytes].trim_end(), line, is_complete });
    };
    'restart: loop {
        let (mut start, mut end) = (None, from);
        for (token, bytes) in tokens(&text[from..]) {
            let at = end;
            end += bytes.len();
            match (token, start) {
                (Token::Whitespace(_), _) | (Token::SemiColon, None) => {}
                (Token::SemiColon, Some(_)) => push(start.take().unwrap_or(at)..at, true),
                // A dot command is a line of its own, and may hold anything.
                (_, None) if text[at..].starts_with('.') => {
                    from = text[at..].find('\n').map_or(text.len(), |length| at + length);
                    push(at..from, true);
                    continue 'restart;
                }
                _ => start = start.or(Some(at)),
            }
        }
        if let Some(start) = start.or((end < text.len()).then_some(end)) {
            push(start..text.len(), false);
        }
        return statements;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn semicolons_in_quotes_and_comments_end_nothing() {
        let script = "SELECT 'é; b'; -- c; d\n.read it's\n\nSELECT /* ; */ 2;; SELECT 'open;";
        let found: Vec<_> =
            statements(script).into_iter().map(|found| (found.text, found.line, found.is_complete)).collect();
        let expected = [
            ("SELECT 'é; b'", 1, true),
            (".read it's", 2, true),
            ("SELECT /* ; */ 2", 4, true),
            ("SELECT 'open;", 4, false),
        ];
        assert_eq!(found, expected);
    }
}
