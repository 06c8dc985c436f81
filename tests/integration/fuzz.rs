//! Arbitrary bytes give rows or an error, and never a panic.

use std::sync::LazyLock;

use proptest::prelude::*;

use crate::support::{Folder, rows, seeded, session, try_rows};

static SESSION: LazyLock<perennial::Session> = LazyLock::new(|| session(2));

static SAMPLES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let folder = Folder::new();
    rows(
        &SESSION,
        &format!(
            "COPY (SELECT *, 'r' || src AS rel FROM synthetic_edges(rows => 20)) TO {}",
            folder.quoted("e.parquet")
        ),
    );
    let texts = [
        "ts,src,dst,op,x\n2021-08-06T13:18Z,\"a\",b,1,1.5\n1/13/2015 0:21,é,c,-1,2\n",
        "# c\n1 2 1628255880.5\n3 4 1628255881\n",
        "{\"ts\":1.5e9,\"src\":\"a\",\"dst\":{\"x\":[1]},\"to\":2}\n{\"ts\":2}\n",
        "#fields\tts\tid.orig_h\tid.resp_h\n1\t-\tb\n2\ta\tb\n",
        "1,a,b,1,x,y,r,None,10\n-1,a,b,1,x,y,r,None,12\n",
    ];
    let packed = [folder.read("e.parquet"), zstd::encode_all(texts[0].as_bytes(), 0).unwrap()];
    texts.map(Vec::from).into_iter().chain(packed).collect()
});

#[track_caller]
fn is_read_or_refused(content: &[u8]) {
    let folder = Folder::new();
    folder.write("input", content);
    for query in ["FROM …", "FROM read_edges(…)", "FROM persistence_table(…, max_size => 2, max_duration => 5)"] {
        if let Err(error) = try_rows(&SESSION, &query.replace('…', &folder.quoted("input"))) {
            assert!(!error.contains("panic") && !error.contains("Internal"), "{error}");
        }
    }
}

fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn readers_take_arbitrary_bytes(bytes in prop::collection::vec(any::<u8>(), 0..200), text in "[-0-9a-c,;\t \n\r\"#{}:./é]{0,80}") {
        is_read_or_refused(&bytes);
        is_read_or_refused(text.as_bytes());
    }

    #[test]
    fn readers_take_damaged_files(sample in 0..7_usize, edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>(), 0..3), 1..5)) {
        let mut content = SAMPLES[sample].clone();
        for (place, byte, edit) in edits {
            let at = place.index(content.len());
            match edit {
                0 if sample != 5 => _ = content.remove(at),
                1 => content[at] = b"\",\n 9-e."[usize::from(byte) % 8],
                _ => content[at] = byte,
            }
        }
        is_read_or_refused(&content);
    }

    #[test]
    fn the_snippet_parser_takes_any_text(text in "[ab!\"; >\\[\\]é-]{0,14}|\\PC{0,8}") {
        if let Err(error) = try_rows(&SESSION, &format!("SELECT snippet_updates({})", literal(&text))) {
            assert!(error.contains("is not a snippet"), "{error}");
        }
    }

    #[test]
    fn snippet_text_round_trips(src in "[a7\"; >=\\[\\]!é\n-]{0,5}", dst in "\\PC{0,5}", rel in "[a\"\\]>-]{1,3}", op in prop::sample::select(&[1, -1][..])) {
        let edge = format!("SELECT 1 AS ts, {} AS src, {} AS dst, {} AS rel, {op} AS op", literal(&src), literal(&dst), literal(&rel));
        let sql = format!("SELECT u.src, u.dst, u.rel, u.op FROM (SELECT snippet_updates(snippet)[1] AS u FROM snippets(({edge})))");
        assert_eq!(rows(&SESSION, &sql), [[src, dst, rel, op.to_string()]]);
    }
}
