//! The flags that say how much of the machine to use.

use clap::Args;

// The global flags for cores, memory and the cluster.
#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Resources")]
pub struct Machine {
    /// How many cores to use [default: all]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Spill to disk past this much memory, such as 2G [default: 60% of the machine's]
    #[arg(long, global = true, value_name = "SIZE", value_parser = bytes)]
    pub memory_limit: Option<usize>,
    /// Spill at most this much to disk, such as 20G [default: the free space of TMPDIR]
    #[arg(long, global = true, value_name = "SIZE", value_parser = bytes)]
    pub spill_limit: Option<usize>,
    /// Run queries on the cluster whose scheduler is here, in as many tasks as --threads
    #[arg(long, global = true, value_name = "URL")]
    pub cluster: Option<String>,
}

impl Machine {
    /// The value of `--threads`, or else the number of available cores.
    pub fn threads(&self) -> usize {
        self.threads.map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), usize::from)
    }
}

fn bytes(text: &str) -> Result<usize, String> {
    let lower = text.trim().to_lowercase();
    let digits = lower.trim_end_matches(char::is_alphabetic);
    let unit = lower[digits.len()..].trim_end_matches("ib").trim_end_matches('b');
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == unit);
    let bytes =
        digits.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * 1024_f64.powi(power as i32));
    bytes
        .filter(|bytes| *bytes >= 1_048_576.0)
        .map(|bytes| bytes as usize)
        .ok_or_else(|| "give a size of at least 1M, such as 512M or 2G".into())
}
