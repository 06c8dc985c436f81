//! Listing, reading and uploading at `s3://` paths.

use std::collections::BTreeMap;
use std::future::Future;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::aws::AmazonS3ConfigKey;

use object_store::path::Path;
use object_store::{
    BackoffConfig, ClientConfigKey, GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutPayload, RetryConfig,
};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};

use super::aws::{configured, without_secrets};

/// The prefix of every S3 path.
pub const SCHEME: &str = "s3://";

/// The most bytes in one request, so that a time limit on requests is a least speed. S3 wants 5 MiB or more in a part.
const PIECE_BYTES: u64 = 8 << 20;
/// S3 takes no more parts than this in one upload.
const MAX_PARTS: u64 = 10_000;

/// What a client is for. A download that times out resumes where it stopped, so it can be given up on sooner.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Transfer {
    Download,
    Upload,
}

/// An S3 object, with its metadata and the client that reads it.
#[derive(Clone)]
pub struct Object {
    /// The object's whole `s3://` path.
    pub name: String,
    store: Arc<dyn ObjectStore>,
    pub meta: ObjectMeta,
}

/// A store's own `Debug` would show its credentials.
impl std::fmt::Debug for Object {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}", self.meta.location)
    }
}

impl Object {
    /// Fetches the bytes in `range`. It fails if the object's ETag has changed since it was listed.
    pub fn read_range(&self, range: Range<u64>) -> io::Result<Bytes> {
        let Self { store, meta, .. } = self.clone();
        wait(async move {
            let mut pieces = Vec::new();
            for start in range.clone().step_by(PIECE_BYTES as usize) {
                let piece = start..range.end.min(start + PIECE_BYTES);
                let options =
                    GetOptions { range: Some(piece.into()), if_match: meta.e_tag.clone(), ..GetOptions::default() };
                pieces.push(store.get_opts(&meta.location, options).await?.bytes().await?);
            }
            Ok(if pieces.len() == 1 { pieces.swap_remove(0) } else { pieces.concat().into() })
        })
    }
}

/// Runs a request on a thread of its own, so that planning and decoding can stay synchronous.
fn wait<T: Send + 'static>(request: impl Future<Output = object_store::Result<T>> + Send + 'static) -> io::Result<T> {
    static REQUESTS: LazyLock<io::Result<Runtime>> =
        LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).enable_all().build());
    let (sender, receiver) = std::sync::mpsc::channel();
    REQUESTS.as_ref().map_err(io::Error::other)?.spawn(async move { sender.send(request.await).ok() });
    receiver.recv().map_err(io::Error::other)?.map_err(explained)
}

fn explained(error: object_store::Error) -> io::Error {
    match error {
        object_store::Error::NotFound { .. } => io::ErrorKind::NotFound.into(),
        other => io::Error::other(format!(
            "{}; check the bucket, AWS_REGION, AWS_ENDPOINT_URL and the AWS credential variables",
            without_secrets(&other.to_string())
        )),
    }
}

/// Splits an `s3://` path into its bucket and key.
pub fn split(path: &str) -> io::Result<(&str, &str)> {
    let rest = path.strip_prefix(SCHEME).unwrap_or(path);
    let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
    if !bucket.is_empty() && bucket.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte)) {
        Ok((bucket, key))
    } else {
        Err(io::Error::other("write s3://bucket/key, and put credentials in the AWS_* variables"))
    }
}

fn store(bucket: &str, transfer: Transfer) -> io::Result<Arc<dyn ObjectStore>> {
    type Stores = BTreeMap<(String, Transfer), Arc<dyn ObjectStore>>;
    static STORES: Mutex<Stores> = Mutex::new(BTreeMap::new());
    let (mut stores, key) = (STORES.lock(), (bucket.to_owned(), transfer));
    if let Some(store) = stores.get(&key) {
        return Ok(Arc::clone(store));
    }
    // These are round values. The waits add up to some seconds, so that an unreachable server fails a query soon.
    let seconds = if transfer == Transfer::Upload { 600 } else { 15 };
    let backoff =
        BackoffConfig { init_backoff: Duration::from_millis(200), max_backoff: Duration::from_secs(5), base: 2.0 };
    let retry = RetryConfig { backoff, max_retries: 10, retry_timeout: Duration::from_secs(10 * seconds) };
    let mut builder = configured()?.with_bucket_name(bucket).with_retry(retry);
    if transfer == Transfer::Upload || std::env::var_os("AWS_TIMEOUT").is_none() {
        builder = builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), format!("{seconds}s"));
    }
    let store: Arc<dyn ObjectStore> = Arc::new(builder.build().map_err(explained)?);
    stores.insert(key, Arc::clone(&store));
    Ok(store)
}

/// Lists the object at `path`, or those under it. The flag says whether `path` named one object exactly.
pub fn list(path: &str) -> io::Result<(Vec<Object>, bool)> {
    let (bucket, key) = split(path)?;
    let store = store(bucket, Transfer::Download)?;
    let (lister, prefix) = (Arc::clone(&store), Path::parse(key).map_err(io::Error::other)?);
    let may_be_one = !key.is_empty() && !key.ends_with('/');
    let (objects, is_one): (Vec<ObjectMeta>, bool) = wait(async move {
        let one = match if may_be_one { Some(lister.head(&prefix).await) } else { None } {
            None | Some(Err(object_store::Error::NotFound { .. })) => None,
            Some(found) => Some(found?),
        };
        if let Some(one) = one.clone().filter(|one| one.size > 0) {
            return Ok((vec![one], true));
        }
        // An empty object marks a folder, or has no rows.
        let mut under: Vec<ObjectMeta> = lister.list(Some(&prefix)).try_collect().await?;
        under.retain(|object| object.size > 0);
        Ok(match one {
            Some(empty) if under.is_empty() => (vec![empty], true),
            _ => (under, false),
        })
    })?;
    let object = |meta: ObjectMeta| {
        let name = format!("{SCHEME}{bucket}/{}", meta.location);
        Object { name, store: Arc::clone(&store), meta }
    };
    Ok((objects.into_iter().map(object).collect(), is_one))
}

/// Uploads a local file. The object appears whole or not at all.
pub fn upload(file: &std::path::Path, path: &str) -> io::Result<()> {
    let (bucket, key) = split(path)?;

    let (store, key) = (store(bucket, Transfer::Upload)?, Path::parse(key).map_err(io::Error::other)?);
    let mut file = std::fs::File::open(file)?;
    let bytes = file.metadata()?.len();
    let part_bytes = PIECE_BYTES.max(bytes.div_ceil(MAX_PARTS));
    let mut next_part = move || {
        let mut part = Vec::new();
        let read = file.by_ref().take(part_bytes).read_to_end(&mut part);
        read.map(|_| PutPayload::from(part))
            .map_err(|error| object_store::Error::Generic { store: "S3", source: error.into() })
    };
    wait(async move {
        if bytes <= part_bytes {
            return store.put(&key, next_part()?).await.map(drop);
        }
        let mut upload = store.put_multipart(&key).await?;
        let parts = stream::iter(0..bytes.div_ceil(part_bytes)).map(|_| next_part().map(|part| upload.put_part(part)));
        // Four parts at once is a round value that fills a fast line and does not starve a slow one.
        let mut sent = parts.try_buffer_unordered(4).try_collect::<()>().await;
        if sent.is_ok() {
            sent = upload.complete().await.map(drop);
        }
        if sent.is_err() {
            // Parts that are left behind are billed.
            upload.abort().await.ok();
        }
        sent
    })
}
