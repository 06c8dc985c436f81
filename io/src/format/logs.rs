//! The kinds of log that Zeek and Suricata write.

use super::known::find;

/// The kinds that are read unless the user picks another, best first.
pub const USUAL_LOGS: [&str; 3] = ["conn", "flow", "netflow"];

/// The last two are the text logs that Suricata writes beside its events.
const ZEEK_LOGS: &str = "conn-summary conn_long conn analyzer broker capture_loss cluster dce_rpc dhcp dnp3 dns dpd files ftp \
    http intel irc kerberos known_certs known_hosts known_services ldap_search ldap loaded_scripts modbus mqtt_connect \
    mqtt_publish mysql notice ntlm ntp ocsp packet_filter pe quic radius rdp reporter rfb signatures sip smb_files \
    smb_mapping smtp snmp socks software ssh ssl stats stderr stdout syslog telemetry traceroute tunnel websocket weird x509 fast suricata";

/// The kind of Zeek log that a file's name shows, as `dns.08:00:00-09:00:00.log.gz` does.
pub fn zeek_log_named(path: &str) -> Option<&'static str> {
    let name = path.rsplit(['/', '\\']).next().filter(|name| name.contains(".log") || name.contains(".json"))?;
    ZEEK_LOGS
        .split_whitespace()
        .find(|log| name.strip_prefix(log).is_some_and(|rest| rest.starts_with(['.', '_', '-'])))
}

/// Whether a key of a JSON line may say which kind of event the line is.
pub fn is_kind_key(key: &str) -> bool {
    key == "_path" || key.rsplit('.').next() == Some("event_type")
}

/// The column that says which kind of event a row is, if the columns are Suricata's or those of Zeek's mixed output.
pub fn kind_column(names: &[String]) -> Option<usize> {
    let has = |wanted| find(names, wanted).is_some();
    let is_log = has("idorigh") || (has("srcip") && has("destip") && has("flowid proto"));
    names.iter().position(|name| is_kind_key(name)).filter(|_| is_log)
}

/// The kind of a Zeek log in JSON, which has no `#path` line.
pub fn zeek_json_log(path: &str, names: &[String]) -> Option<&'static str> {
    let has = |wanted| find(names, wanted).is_some();
    // A sensor's name may come before the log's.
    let mut endings = [path].into_iter().chain(
        path.rsplit('/')
            .take(1)
            .flat_map(|name| name.match_indices(['-', '_', '.']).map(move |(at, _)| &name[at + 1..])),
    );
    let by_name = endings.find_map(zeek_log_named).filter(|_| has("ts") && has("idorigh uid uids fuid"));
    let marks = [
        ("connstate", "conn"),
        ("qtypename transid", "dns"),
        ("transdepth", "http"),
        ("established", "ssl"),
        ("fuid", "files"),
        ("notice", "weird"),
    ];
    by_name.or_else(|| marks.into_iter().find(|(mark, _)| has("idorigh") && has(mark)).map(|(_, log)| log))
}

/// The kind to read among those `found`: the `wanted` one, or else the usual.
pub fn choose_log<'a>(found: &[&'a str], wanted: Option<&str>) -> Option<&'a str> {
    let wanted = wanted.as_ref().map_or(&USUAL_LOGS[..], std::slice::from_ref);
    wanted.iter().find_map(|wanted| found.iter().copied().find(|log| log.eq_ignore_ascii_case(wanted)))
}

/// By how many seconds the rows of a kind of log are usually out of order. A row has the time at which its connection
/// began, and is written when that ends or times out. Zeek's default timeouts are five minutes at most, and Suricata's ten.
pub fn usual_lateness(log: &str) -> u32 {
    if ["flow", "netflow"].contains(&log) { 1200 } else { 600 }
}
