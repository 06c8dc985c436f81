//! The fused plan: extraction and aggregation in one operator, with a tally per snippet.
//!
//! Each chunk of the stream leaves *segments*: its tallies, or its bare occurrences where snippets
//! seldom repeat, scattered into key partitions. Segments stay in time order, so one partition at a
//! time can be folded in cache. Folding happens along the way whenever it saves memory.

pub mod fold;
pub mod operator;
pub mod provider;
pub mod rows;
pub mod segment;
pub mod tallier;
pub mod tallying;

/// Calls `$function::<SIZE>(…)` with a snippet size as a constant, which keeps keys in registers.
macro_rules! sized {
    ($size:expr, $function:ident($($argument:expr),*)) => {
        match $size {
            1 => $function::<1>($($argument),*),
            2 => $function::<2>($($argument),*),
            3 => $function::<3>($($argument),*),
            4 => $function::<4>($($argument),*),
            5 => $function::<5>($($argument),*),
            6 => $function::<6>($($argument),*),
            7 => $function::<7>($($argument),*),
            _ => $function::<{ perennial_core::mining::params::MAX_SIZE }>($($argument),*),
        }
    };
}
use sized;
