//! Dispatch from a snippet size to code that is compiled for it.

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
            _ => $function::<{ $crate::mining::params::MAX_SIZE }>($($argument),*),
        }
    };
}
pub(super) use sized;
