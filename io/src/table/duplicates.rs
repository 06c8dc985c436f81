//! Recognising the same content twice among the files of one read.

use std::collections::HashMap;
use std::io::Read;

use crate::error::Result;
use crate::message::listed;
use crate::reporter::Reporter;
use crate::storage::unpack::{Input, unreadable};

/// Only files that agree in this many first bytes are read to their ends. It is a round value, longer than most headers.
const HEAD_BYTES: u64 = 16 << 10;

fn digest(input: &Input, most_bytes: u64) -> Result<blake3::Hash> {
    let mut hasher = blake3::Hasher::new();
    hasher.update(format!("{:?}", input.file.origin.partitions).as_bytes());
    hasher.update_reader(input.content()?.take(most_bytes)).map_err(|error| unreadable(&input.name, &error))?;
    Ok(hasher.finalize())
}

/// Leaves out each input that a search found and that repeats an earlier one. One that the user named stays.
pub fn without_duplicates(inputs: Vec<Input>, reporter: &dyn Reporter) -> Result<Vec<Input>> {
    let mut sizes = HashMap::<u64, usize>::new();
    for input in &inputs {
        *sizes.entry(input.file.bytes).or_default() += 1;
    }
    let (mut heads, mut wholes) = (HashMap::new(), HashMap::new());
    let (mut repeats, mut said) = (Vec::new(), Vec::new());
    for (at, input) in inputs.iter().enumerate() {
        reporter.check_cancelled()?;
        let is_unique = input.name.ends_with(".parquet") && !input.is_member() && sizes[&input.file.bytes] == 1;
        if is_unique || inputs.len() == 1 || input.file.bytes == 0 {
            continue;
        }
        // The first input with a head waits there until a second has the same.
        let waiting = heads.entry(digest(input, HEAD_BYTES)?).or_insert(Some(at));
        if *waiting == Some(at) {
            continue;
        }
        if let Some(first) = waiting.take() {
            wholes.insert(digest(&inputs[first], u64::MAX)?, first);
        }
        let first = *wholes.entry(digest(input, u64::MAX)?).or_insert(at);
        if first != at && input.file.origin.is_found {
            repeats.push(at);
            said.push(format!("{} (as {})", input.name, inputs[first].name));
        } else if first != at {
            reporter.warn(&format!(
                "{} has the same content as {}, so its rows count twice",
                input.name, inputs[first].name
            ));
        }
    }
    if !said.is_empty() {
        reporter.note(&format!("left out what was already read: {}", listed(said)));
    }
    Ok(inputs
        .into_iter()
        .enumerate()
        .filter(|(at, _)| repeats.binary_search(at).is_err())
        .map(|(_, input)| input)
        .collect())
}
