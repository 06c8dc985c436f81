//! The flag that makes a path a table.

/// Reads the value of `-t`.
pub fn table(text: &str) -> Result<(String, String), String> {
    let parts = text.split_once('=').filter(|(name, path)| !name.is_empty() && !path.is_empty());
    parts
        .map(|(name, path)| (name.into(), path.into()))
        .ok_or_else(|| format!("write NAME=PATH, as in -t edges={text}"))
}
