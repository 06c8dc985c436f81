//! What the names of columns say of their roles.

use super::times::number;
use crate::options::ReadOptions;
use crate::schema::Role;

const SOURCE_WORDS: &str = "src source from sender origin orig originator caller client initiator payer";
const TARGET_WORDS: &str = "dst dest destination target to receiver recipient resp responder callee server payee";
/// These name the two ends of a trip, in space or in time.
const START_WORDS: &str = "start started starting begin first departure depart pickup pu checkout";
const END_WORDS: &str = "end ended ending stop last finish return arrival dropoff do checkin";
const ADDRESS_WORDS: &str = "ip addr address ipv";
const ID_WORDS: &str = "id number code no nr";
const NODE_WORDS: &str = "node vertex user person account host station location zone place airport hub kiosk dock name";
/// A pair of columns with one of these words describes the two ends, and does not name them.
const ATTRIBUTE_WORDS: &str = "port pt lat latitude lon lng long longitude bytes packets pkts label type mask as asn tos \
     nat count geo role class intf interface vlan flags";
const TIME_WORDS: &str = "time timestamp datetime date epoch ts utc seen at";
/// A time with one of these words is not when the row happened.
const OTHER_TIME_WORDS: &str = "e birth dob updated modified expiry expires due delta duration elapsed zone offset id";

/// The usual names of a role, without case or punctuation. A name in an earlier line wins.
pub fn usual_names(role: Role) -> &'static [&'static str] {
    match role {
        Role::Ts => &[
            "ts",
            "time timestamp datetime date when unixtime unixts epoch eventtime createdat starttime startedat startdate \
             startdatetime starttimestamp pickupdatetime pickuptime tpeppickupdatetime lpeppickupdatetime \
             trippickupdatetime tripstarttimestamp tripstarttime",
            "t start",
        ],
        Role::Src => &[
            "src",
            "source from sender origin srcid sourceid fromid senderid originid fromnode fromnodeid sourcenode srcnode \
             idorigh srcip sourceip srcaddr saddr sourceaddress pulocationid pickuplocationid startstationid \
             fromstationid startstationnumber startstationcode",
            "startstationname fromstationname startstation fromstation",
            "u",
        ],
        Role::Dst => &[
            "dst",
            "target to destination dest recipient receiver dstid targetid toid destinationid recipientid receiverid \
             tonode tonodeid targetnode dstnode idresph dstip destip destinationip dstaddr daddr destinationaddress \
             dolocationid dropofflocationid endstationid tostationid endstationnumber endstationcode",
            "endstationname tostationname endstation tostation",
            "v",
        ],
        Role::Rel => &["rel", "relation edgetype"],
        Role::SrcLabel => &["srclabel", "sourcelabel"],
        Role::DstLabel => &["dstlabel", "targetlabel destinationlabel"],
        Role::Op => &["op"],
        Role::Seq => &["seq"],
    }
}

/// Whether a column of this name would get a role in a known kind of log, whose own columns have the required ones.
pub fn displaces_roles(name: &str) -> bool {
    Role::ALL.into_iter().any(|role| {
        let usual = usual_names(role);
        usual[..if Role::REQUIRED.contains(&role) { 1 } else { usual.len() }].iter().any(|names| is_among(name, names))
    })
}

/// Reduces a name to its letters and digits in lower case, the form in which column names are compared.
pub fn simplified(name: &str) -> String {
    name.chars().filter(|character| character.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether the queries may use the column called `name`. Table functions use the edge columns without naming them.
pub fn may_be_used(name: &str, options: &ReadOptions) -> bool {
    let name = simplified(name);
    options.query_text.as_ref().is_none_or(|text| text.contains(&name))
        || Role::ALL.iter().any(|role| simplified(role.name()) == name)
}

/// Whether `name`, simplified, is one of the words in `names`.
pub fn is_among(name: &str, names: &str) -> bool {
    is_in(&simplified(name), names)
}

fn is_in(word: &str, words: &str) -> bool {
    words.split_whitespace().any(|known| known == word)
}

fn has_any(words: &[String], lists: &[&str]) -> bool {
    words.iter().any(|word| lists.iter().any(|list| is_in(word, list)))
}

/// The words of a name in lower case: `sIP` has `s` and `ip`, and `srcport` has `src` and `port`.
pub fn words(name: &str) -> Vec<String> {
    let letters: Vec<char> = name.chars().collect();
    let mut spaced = String::new();
    for (at, &letter) in letters.iter().enumerate() {
        let before = at.checked_sub(1).map_or(' ', |before| letters[before]);
        let starts_capitalised = before.is_lowercase() || letters.get(at + 1).is_some_and(|next| next.is_lowercase());
        if !letter.is_alphanumeric()
            || (letter.is_uppercase() && starts_capitalised)
            || letter.is_numeric() != before.is_numeric()
        {
            spaced.push(' ');
        }
        spaced.extend(letter.to_lowercase().filter(|letter| letter.is_alphanumeric()));
    }
    let mut words = Vec::new();
    // Some publishers number their columns, as in "03 - Start Station ID".
    for word in spaced.split_whitespace().skip_while(|word| word.starts_with(char::is_numeric)) {
        let is_noun =
            |rest: &str| [ADDRESS_WORDS, NODE_WORDS, TIME_WORDS, "id port mac"].iter().any(|list| is_in(rest, list));
        let mut sides =
            [SOURCE_WORDS, TARGET_WORDS, START_WORDS, END_WORDS].into_iter().flat_map(str::split_whitespace);
        match sides.find(|side| word.strip_prefix(side).is_some_and(is_noun)) {
            Some(side) => words.extend([side.to_owned(), word[side.len()..].to_owned()]),
            None => words.push(word.to_owned()),
        }
    }
    words
}

/// How well two names suit a source and its destination, where less is better. They must differ in one word.
fn pair_rank(src: &[String], dst: &[String]) -> Option<(u8, usize)> {
    let mut differing = src.iter().zip(dst).filter(|(one, other)| one != other);
    let (one, other) = differing.next().filter(|_| src.len() == dst.len() && differing.next().is_none())?;
    let rest: Vec<String> = src.iter().filter(|word| *word != one).cloned().collect();
    let has_noun = has_any(&rest, &[ADDRESS_WORDS, ID_WORDS, NODE_WORDS]);
    let is_pair = match (one.as_str(), other.as_str()) {
        ("i", "j") | ("u", "v") => has_noun || rest.is_empty(),
        ("s", "d") | ("1", "2") | ("a", "b") => has_noun,
        _ if is_in(one, SOURCE_WORDS) && is_in(other, TARGET_WORDS) => true,
        _ => has_noun && is_in(one, START_WORDS) && is_in(other, END_WORDS),
    };
    let ranks = [("mac", 5), ("name", 3), (ADDRESS_WORDS, 0), (ID_WORDS, 1), (NODE_WORDS, 2)];
    let rank = ranks
        .iter()
        .find(|(list, _)| has_any(&rest, &[list]))
        .map_or(if rest.is_empty() { 1 } else { 4 }, |found| found.1);
    (is_pair && !has_any(&rest, &[ATTRIBUTE_WORDS, TIME_WORDS])).then_some((rank, src.len()))
}

/// The pairs of columns whose names best suit the source and the destination, such as `ip.src` and `ip.dst`.
pub fn best_pairs(names: &[String], is_free: impl Fn(usize) -> bool) -> Vec<[usize; 2]> {
    let named: Vec<(usize, Vec<String>)> =
        (0..names.len()).filter(|&at| is_free(at)).map(|at| (at, words(&names[at]))).collect();
    let mut ranked = Vec::new();
    for (src, src_words) in named.iter().filter(|(_, words)| has_any(words, &[SOURCE_WORDS, START_WORDS, "i u s 1 a"]))
    {
        ranked
            .extend(named.iter().filter_map(|(dst, dst_words)| Some((pair_rank(src_words, dst_words)?, [*src, *dst]))));
    }
    let best = ranked.iter().map(|(rank, _)| *rank).min();
    ranked.into_iter().filter(|(rank, _)| Some(*rank) == best).map(|(_, pair)| pair).collect()
}

/// How well a name suits the time of a row, where less is better. The column's values must bear it out.
pub fn time_rank(name: &str) -> Option<u8> {
    let words = words(name);
    if has_any(&words, &[END_WORDS, OTHER_TIME_WORDS]) {
        return None;
    }
    let has_time_word = has_any(&words, &[TIME_WORDS]);
    let is_start = has_any(&words, &[START_WORDS, "created sent"]) || (has_time_word && has_any(&words, &["s"]));
    if is_start { Some(0) } else { has_time_word.then_some(1) }
}

/// Whether a name says nothing but that the column is the time, so that even plain numbers in it are times.
pub fn is_only_time(name: &str) -> bool {
    let words = words(name);
    let fillers = "frame event relative step s sec secs seconds ms unix in";
    has_any(&words, &["time timestamp ts"])
        && words.iter().all(|word| [TIME_WORDS, START_WORDS, fillers].iter().any(|list| is_in(word, list)))
}

/// How many of the time, the source and the destination a row names.
pub fn known_names(cells: &[String], options: &ReadOptions) -> usize {
    let has_pair = !best_pairs(cells, |_| true).is_empty();
    let is_named = |role: &Role| {
        let given = options.column(*role).map(simplified).filter(|given| !given.is_empty() && number(given).is_none());
        // Single letters are as likely to be nodes.
        let is_usual = |cell: &str| cell.len() > 1 && usual_names(*role).iter().any(|names| is_among(cell, names));
        let by_words = if *role == Role::Ts { cells.iter().any(|cell| is_only_time(cell)) } else { has_pair };
        by_words
            || cells.iter().any(|cell| is_usual(cell) || given.as_ref().is_some_and(|given| *given == simplified(cell)))
    };
    Role::REQUIRED.into_iter().filter(is_named).count()
}
