//! From SQL to our operators: rewrites of the syntax tree, the table functions, and rewrites of the plan.
