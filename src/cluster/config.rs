//! The settings that the client, the scheduler and the executors share.

use ballista_core::extension::SessionConfigExt;
use datafusion::prelude::SessionConfig;

/// The size limit of a gRPC message. It is a round value with room for a plan, which holds any table that was made in
/// memory, and for a batch in a shuffle.
pub const MAX_MESSAGE_BYTES: usize = 256 << 20;

/// Adds to `config` the Ballista settings that Perennial's plans rely on.
pub fn configured(config: SessionConfig) -> SessionConfig {
    let mut config = (config.upgrade_for_ballista())
        // The adaptive planner would plan anew what the client has planned.
        .with_ballista_adaptive_query_planner(false)
        .with_ballista_grpc_client_max_message_size(MAX_MESSAGE_BYTES)
        .set_str("ballista.scheduler.max_partitions_per_task", "1")
        // Ballista would change how a join is partitioned after the plan has come to rely on it.
        .set_str("ballista.optimizer.broadcast_join_threshold_bytes", "0")
        .set_usize("datafusion.optimizer.hash_join_single_partition_threshold", 0)
        .set_usize("datafusion.optimizer.hash_join_single_partition_threshold_rows", 0)
        // On a fast network, compressing states takes longer than sending them.
        .set_str("ballista.shuffle.compression.codec", "none")
        .set_str("ballista.client.io_retries_times", "1")
        .set_str("ballista.client.io_retry_wait_time_ms", "200");
    // Results have the types that they have without a cluster.
    config.options_mut().sql_parser.map_string_types_to_utf8view = true;
    config.options_mut().optimizer.prefer_hash_join = true;
    config
}
