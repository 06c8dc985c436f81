//! A SQL engine that finds what persists in a stream of timestamped edges.
//!
//! A *snippet* is a small connected sequence of edge updates. Its *persistence* combines how long,
//! how often and how regularly it recurs (Belth, Zheng and Koutra, KDD 2020).
//!
//! ```
//! # #[tokio::main]
//! # async fn main() -> datafusion::error::Result<()> {
//! let session = perennial::Session::new()?;
//! let sql = "SELECT snippet, persistence(ts) AS p
//!            FROM snippets(synthetic_edges(rows => 5000))
//!            GROUP BY snippet ORDER BY p DESC LIMIT 3";
//! let top = session.sql(sql).await?.collect().await?;
//! assert_eq!(top[0].num_rows(), 3);
//! # Ok(())
//! # }
//! ```
//!
//! To add only the aggregates and scalar functions to a session of your own, use `perennial-udfs`.

#![warn(missing_docs)]

mod cli;
#[cfg(feature = "cluster")]
mod cluster;
mod ingest;
mod operators;
mod report;
mod runtime;
mod scan;
mod session;
mod sql;
mod watch;

#[doc(hidden)]
pub use cli::{main as command_line, main_with as command_line_with};
/// The version of DataFusion whose types appear in this crate's interface.
pub use datafusion;
pub use operators::options::{SnippetOptions, View};
pub use operators::snippets::provider::SnippetsProvider;
pub use report::Report;
pub use report::text_timeline::timeline;
pub use runtime::handler::QueryHandler;
pub use runtime::message::error_message;
pub use session::{Session, SessionOptions, TableInput};
