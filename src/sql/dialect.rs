//! The session's SQL dialect, with the standard precedence of operators.
//!
//! The parser binds `||` as tightly as `*`, and takes all that follows `IS DISTINCT FROM` for its right side,
//! `AND` and `OR` included.

use std::any::TypeId;
use std::iter::Peekable;
use std::str::Chars;

use datafusion::sql::sqlparser::ast::BinaryOperator;
use datafusion::sql::sqlparser::ast::{Expr, Statement};
use datafusion::sql::sqlparser::dialect::{Dialect, Precedence};
use datafusion::sql::sqlparser::keywords::Keyword::{self, DISTINCT, FROM, IS, NOT};
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;

/// A dialect that differs from the one inside it in precedence, and in taking `ORDER BY ALL`.
#[derive(Debug)]
pub struct StandardPrecedence(pub Box<dyn Dialect>);

/// Leaves each of these methods to the inner dialect.
macro_rules! delegate {
    ($($flag:ident)*) => { $(fn $flag(&self) -> bool { self.0.$flag() })* };
    ($($method:ident($($name:ident: $type:ty),*) -> $result:ty;)*) => {
        $(fn $method(&self, $($name: $type),*) -> $result { self.0.$method($($name),*) })*
    };
}

impl Dialect for StandardPrecedence {
    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        if parser.peek_token_ref().token == Token::StringConcat {
            // This is below arithmetic and above comparison, as in PostgreSQL and DuckDB.
            return Some(Ok(self.prec_value(Precedence::Pipe)));
        }
        self.0.get_next_precedence(parser)
    }

    fn parse_infix(&self, parser: &mut Parser, left: &Expr, precedence: u8) -> Option<Result<Expr, ParserError>> {
        for (keyword, op) in [(Keyword::AND, BinaryOperator::And), (Keyword::OR, BinaryOperator::Or)] {
            if parser.peek_keyword(keyword) {
                return Some(chain(parser, left, keyword, precedence).map(|operands| joined(operands, &op)));
            }
        }
        let comparison = if parser.parse_keywords(&[IS, DISTINCT, FROM]) {
            Expr::IsDistinctFrom
        } else if parser.parse_keywords(&[IS, NOT, DISTINCT, FROM]) {
            Expr::IsNotDistinctFrom
        } else {
            return self.0.parse_infix(parser, left, precedence);
        };
        Some(parser.parse_subexpr(precedence).map(|right| comparison(left.clone().into(), right.into())))
    }

    fn supports_order_by_all(&self) -> bool {
        true
    }

    delegate! {
        dialect() -> TypeId;
        identifier_quote_style(identifier: &str) -> Option<char>;
        is_column_alias(keyword: &Keyword, parser: &mut Parser) -> bool;
        is_custom_operator_part(character: char) -> bool;
        is_delimited_identifier_start(character: char) -> bool;
        is_identifier_part(character: char) -> bool;
        is_identifier_start(character: char) -> bool;
        is_nested_delimited_identifier_start(character: char) -> bool;
        is_reserved_for_identifier(keyword: Keyword) -> bool;
        is_select_item_alias(is_explicit: bool, keyword: &Keyword, parser: &mut Parser) -> bool;
        is_table_alias(keyword: &Keyword, parser: &mut Parser) -> bool;
        is_table_factor(keyword: &Keyword, parser: &mut Parser) -> bool;
        is_table_factor_alias(is_explicit: bool, keyword: &Keyword, parser: &mut Parser) -> bool;
        parse_prefix(parser: &mut Parser) -> Option<Result<Expr, ParserError>>;
        parse_statement(parser: &mut Parser) -> Option<Result<Statement, ParserError>>;
        peek_nested_delimited_identifier_quotes(characters: Peekable<Chars<'_>>) -> Option<(char, Option<char>)>;
        prec_value(precedence: Precedence) -> u8;
    }

    // These are all the trait's flags. A new release of the parser may add some.
    delegate! {
        supports_string_literal_backslash_escape ignores_wildcard_escapes supports_unicode_string_literal
        supports_filter_during_aggregation supports_window_clause_named_window_reference
        supports_within_after_array_aggregation supports_partition_by_after_order_by supports_array_join_syntax
        supports_group_by_expr supports_group_by_with_modifier supports_left_associative_joins_without_parens
        supports_outer_join_operator supports_cross_join_constraint supports_connect_by
        supports_execute_immediate supports_match_recognize supports_in_empty_list
        supports_start_transaction_modifier supports_end_transaction_modifier
        supports_named_fn_args_with_eq_operator supports_named_fn_args_with_colon_operator
        supports_named_fn_args_with_assignment_operator supports_named_fn_args_with_rarrow_operator
        supports_named_fn_args_with_expr_name supports_numeric_prefix supports_numeric_literal_underscores
        supports_window_function_null_treatment_arg supports_dictionary_syntax support_map_literal_syntax
        supports_lambda_functions supports_parenthesized_set_variables supports_comma_separated_set_assignments
        supports_update_order_by supports_select_wildcard_except convert_type_before_value
        supports_triple_quoted_string supports_trailing_commas supports_limit_comma
        supports_string_literal_concatenation supports_string_literal_concatenation_with_newline
        supports_projection_trailing_commas supports_from_trailing_commas
        supports_column_definition_trailing_commas supports_object_name_double_dot_notation
        supports_struct_literal supports_empty_projections supports_select_expr_star supports_from_first_select
        supports_from_first_insert supports_pipe_operator supports_user_host_grantee supports_match_against
        supports_select_wildcard_exclude supports_select_exclude supports_create_table_multi_schema_info_sources
        supports_select_modifiers describe_requires_table_keyword allow_extract_custom
        allow_extract_single_quotes supports_extract_comma_syntax supports_subquery_as_function_arg
        supports_create_view_comment_syntax supports_array_typedef_without_element_type
        supports_parens_around_table_factor supports_values_as_table_factor supports_dollar_placeholder
        supports_dollar_as_money_prefix supports_create_index_with_clause require_interval_qualifier
        supports_explain_with_utility_options supports_asc_desc_in_column_definition supports_factorial_operator
        supports_bitwise_shift_operators supports_nested_comments supports_multiline_comment_hints
        supports_eq_alias_assignment supports_try_convert supports_bang_not_operator supports_listen_notify
        supports_load_data supports_load_extension supports_top_before_distinct supports_boolean_literals
        supports_show_like_before_in supports_comment_on supports_create_table_select supports_partiql
        supports_constraint_keyword_without_name supports_key_column_option supports_table_sample_before_alias
        supports_insert_set supports_insert_table_function supports_insert_table_query supports_insert_format
        supports_insert_table_alias supports_set_stmt_without_operator supports_table_versioning
        supports_string_escape_constant supports_table_hints requires_single_line_comment_whitespace
        supports_array_typedef_with_brackets supports_geometric_types supports_set_names
        supports_space_separated_column_options supports_alter_column_type_using
        supports_comma_separated_drop_column_list supports_notnull_operator supports_data_type_signed_suffix
        supports_interval_options supports_create_table_like_parenthesized supports_semantic_view_table_factor
        supports_quote_delimited_string supports_comment_optimizer_hint supports_double_ampersand_operator
        supports_binary_kw_as_cast supports_select_wildcard_replace supports_select_wildcard_ilike
        supports_select_wildcard_rename supports_select_wildcard_with_alias supports_optimize_table
        supports_install supports_detach supports_prewhere supports_with_fill supports_limit_by
        supports_interpolate supports_settings supports_select_format supports_comma_separated_trim
        supports_cte_without_as supports_select_item_multi_column_alias supports_xml_expressions
        supports_create_table_using supports_long_type_as_bigint supports_map_literal_with_angle_brackets
    }
}

/// All the operands of a chain of `AND` or of `OR`.
fn chain(parser: &mut Parser, first: &Expr, keyword: Keyword, precedence: u8) -> Result<Vec<Expr>, ParserError> {
    let mut operands = vec![first.clone()];
    while parser.parse_keyword(keyword) {
        operands.push(parser.parse_subexpr(precedence)?);
    }
    Ok(operands)
}

/// Joins operands in their order. A long chain becomes a balanced tree, which is planned far faster.
fn joined(mut operands: Vec<Expr>, op: &BinaryOperator) -> Expr {
    /// Chains that people write by hand are shorter, and keep their usual shape.
    const MAX_UNBALANCED: usize = 32;
    let join = |left: Expr, right: Expr| Expr::BinaryOp { left: left.into(), op: op.clone(), right: right.into() };
    if operands.len() > MAX_UNBALANCED {
        let later = operands.split_off(operands.len() / 2);
        return join(joined(operands, op), joined(later, op));
    }
    let first = operands.remove(0);
    operands.into_iter().fold(first, join)
}
