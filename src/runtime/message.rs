//! An error in the words that a user should see.

use datafusion::common::DataFusionError;
use perennial_io::storage::aws::without_secrets;

/// The message of an error's first cause, without DataFusion's prefixes or any secret for S3.
#[must_use]
pub fn error_message(error: &DataFusionError) -> String {
    let message = match error.find_root() {
        DataFusionError::Plan(message)
        | DataFusionError::Execution(message)
        | DataFusionError::ResourcesExhausted(message) => message.clone(),
        DataFusionError::SQL(syntax, _) => syntax.to_string().replace("sql parser error", "syntax"),
        DataFusionError::IoError(cause) => cause.to_string(),
        other => other.strip_backtrace(),
    };
    // DataFusion calls many mistakes in a query internal, and quotes such errors within others.
    let blame = DataFusionError::Internal(String::new()).message().into_owned();
    without_secrets(&message.replace(&blame, "").replace("Internal error: ", "")).to_string()
}
