//! A source as another process knows it. It is opened when it is read, so the scheduler needs no files.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use perennial_io::error::{IoError, Result};
use perennial_io::reporter::Silent;
use perennial_io::source::{ReadRequest, Source, SourceDescriptor, Splits};
use perennial_io::table::files::Files;
use perennial_io::table::synthetic::Synthetic;

/// A source that is opened from its descriptor when it is read. The read fails unless it finds the columns, rows and
/// bytes that the client did.
#[derive(Debug)]
pub struct RemoteSource {
    pub descriptor: SourceDescriptor,
    pub schema: SchemaRef,
    pub label: String,
    pub is_edges: bool,
    pub rows: Option<u64>,
    pub bytes: u64,
}

/// Makes the local paths in `descriptor` absolute, so that they mean the same in any working folder.
pub fn portable(descriptor: SourceDescriptor) -> Result<SourceDescriptor> {
    let SourceDescriptor::Files(mut options) = descriptor else { return Ok(descriptor) };
    for path in options.paths.iter_mut().chain(&mut options.rejects).filter(|path| !path.contains("://")) {
        let home = path.strip_prefix("~/").zip(dirs::home_dir()).map(|(rest, home)| home.join(rest));
        *path = home.map_or_else(|| std::path::absolute(&path), Ok)?.display().to_string();
    }
    Ok(SourceDescriptor::Files(options))
}

impl Source for RemoteSource {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn label(&self) -> String {
        self.label.clone()
    }

    fn descriptor(&self) -> SourceDescriptor {
        self.descriptor.clone()
    }

    fn is_edges(&self) -> bool {
        self.is_edges
    }

    fn rows(&self) -> Option<u64> {
        self.rows
    }

    fn bytes(&self) -> u64 {
        self.bytes
    }

    fn read(self: Arc<Self>, request: ReadRequest) -> Result<Splits> {
        const REMEDY: &str = "every executor must see the same files at the same path, on a shared disk or at s3://";
        let source: Arc<dyn Source> = match &self.descriptor {
            SourceDescriptor::Synthetic(options) => Arc::new(Synthetic::new(*options)),
            SourceDescriptor::Files(options) => {
                Arc::new(Files::open(options.as_ref().clone(), &Silent).map_err(|error| {
                    IoError::Failed(format!("an executor cannot read the edges ({error}); {REMEDY}"))
                })?)
            }
        };
        if (source.schema().fields(), source.rows(), source.bytes()) != (self.schema.fields(), self.rows, self.bytes) {
            return Err(IoError::Failed(format!(
                "an executor finds other data at {} than the client did; {REMEDY}, unchanged",
                self.label
            )));
        }
        source.read(request)
    }
}
