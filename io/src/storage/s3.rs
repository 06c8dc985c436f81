//! Listing, reading and uploading at `s3://` paths.

use std::collections::BTreeMap;
use std::future::Future;
use std::io;
use std::ops::Range;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;

use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};

use super::aws::{configured, without_secrets};

/// The prefix of every S3 path.
pub const SCHEME: &str = "s3://";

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
        let options = GetOptions { range: Some(range.into()), if_match: meta.e_tag, ..GetOptions::default() };
        wait(async move { store.get_opts(&meta.location, options).await?.bytes().await })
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

fn store(bucket: &str) -> io::Result<Arc<dyn ObjectStore>> {
    static STORES: Mutex<BTreeMap<String, Arc<dyn ObjectStore>>> = Mutex::new(BTreeMap::new());
    let mut stores = STORES.lock();
    if let Some(store) = stores.get(bucket) {
        return Ok(Arc::clone(store));
    }
    // These are round values, so that an unreachable server fails a query soon.
    let retry = RetryConfig { max_retries: 4, retry_timeout: Duration::from_secs(30), ..RetryConfig::default() };
    let builder = configured()?.with_bucket_name(bucket).with_retry(retry);
    let store: Arc<dyn ObjectStore> = Arc::new(builder.build().map_err(explained)?);
    stores.insert(bucket.to_owned(), Arc::clone(&store));
    Ok(store)
}

/// Lists the object at `path`, or those under it. The flag says whether `path` named one object exactly.
pub fn list(path: &str) -> io::Result<(Vec<Object>, bool)> {
    let (bucket, key) = split(path)?;
    let store = store(bucket)?;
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
    let mut writer =
        object_store::buffered::BufWriter::new(store(bucket)?, Path::parse(key).map_err(io::Error::other)?);
    let mut file = tokio::fs::File::from_std(std::fs::File::open(file)?);
    wait(async move {
        let failed = |error: io::Error| object_store::Error::Generic { store: "S3", source: error.into() };
        if let Err(error) = tokio::io::copy(&mut file, &mut writer).await {
            writer.abort().await.ok();
            return Err(failed(error));
        }
        tokio::io::AsyncWriteExt::shutdown(&mut writer).await.map_err(failed)
    })
}
