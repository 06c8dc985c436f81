//! A planned query, which runs each time that its rows are asked for.

use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::error::ArrowError;
use futures::TryStreamExt;
use perennial::Session;
use perennial::datafusion::common::Result;
use perennial::datafusion::execution::SendableRecordBatchStream;
use perennial::datafusion::physical_plan::execute_stream;
use perennial::datafusion::prelude::DataFrame;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::streams::{Rows, capsule};
use crate::values::{PlainColumn, texts};
use crate::workers::{Inbox, Workers};

/// Each method takes a listener, as those of a connection do.
#[pyclass(frozen, module = "perennial._native")]
pub struct Query {
    pub frame: DataFrame,
    pub inbox: Arc<Inbox>,
    pub session: Session,
    pub workers: Arc<Workers>,
}

/// The batches of a result, as another library asks for them.
struct Batches {
    /// It starts the query when it is first asked. It is `None` after the end or an error.
    stream: Option<futures::stream::BoxStream<'static, Result<RecordBatch>>>,
    inbox: Arc<Inbox>,
    workers: Arc<Workers>,
    listener: Py<PyAny>,
}

impl Iterator for Batches {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut stream = self.stream.take()?;
        let next = async move { Ok(stream.try_next().await?.map(|batch| (batch, stream))) };
        let outcome = Python::try_attach(|py| {
            let listener = self.listener.bind(py);
            let outcome = self.workers.run(listener, &self.inbox, next);
            if !matches!(outcome, Ok(Some(_))) {
                listener.call_method0("close").ok();
            }
            // Only a message can pass through the stream.
            outcome.map_err(|error| error.to_string().replace('\0', " "))
        });
        match outcome.unwrap_or_else(|| Err("Python is shutting down".into())) {
            Ok(next) => next.map(|(batch, stream)| {
                self.stream = Some(stream);
                Ok(batch)
            }),
            Err(message) => Some(Err(ArrowError::ExternalError(message.into()))),
        }
    }
}

async fn first_rows(mut batches: SendableRecordBatchStream, mut rows: usize) -> Result<Vec<RecordBatch>> {
    let mut first = Vec::new();
    while rows > 0
        && let Some(batch) = batches.try_next().await?
    {
        first.push(batch.slice(0, rows.min(batch.num_rows())));
        rows = rows.saturating_sub(batch.num_rows());
    }
    Ok(first)
}

#[pymethods]
impl Query {
    fn columns(&self) -> Vec<(String, String)> {
        self.frame.schema().fields().iter().map(|field| (field.name().clone(), field.data_type().to_string())).collect()
    }

    fn collect(&self, listener: &Bound<'_, PyAny>) -> PyResult<Rows> {
        let frame = self.frame.clone();
        self.workers.run(listener, &self.inbox, async move {
            let batches = frame.execute_stream().await?;
            Ok(Rows { schema: batches.schema(), batches: batches.try_collect().await? })
        })
    }

    fn stream<'py>(&self, listener: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyCapsule>> {
        let frame = self.frame.clone();
        let (context, plan) = self
            .workers
            .run(listener, &self.inbox, async move { Ok((frame.task_ctx(), frame.create_physical_plan().await?)) })?;
        let schema = plan.schema();
        let stream = futures::stream::once(async move { execute_stream(plan, context.into()) }).try_flatten();
        let (inbox, workers) = (Arc::clone(&self.inbox), Arc::clone(&self.workers));
        capsule(
            listener.py(),
            &schema,
            Batches { stream: Some(Box::pin(stream)), inbox, workers, listener: listener.clone().unbind() },
        )
    }

    /// The first `rows` rows as text, by batch and by column.
    fn head(&self, listener: &Bound<'_, PyAny>, rows: usize) -> PyResult<Vec<Vec<Vec<Option<String>>>>> {
        let frame = self.frame.clone();
        self.workers.run(listener, &self.inbox, async move {
            let batches = first_rows(frame.execute_stream().await?, rows).await?;
            Ok(batches
                .iter()
                .map(|batch| batch.columns().iter().map(texts).collect())
                .collect::<Result<_, ArrowError>>()?)
        })
    }

    /// All the rows as plain values, by batch and by column.
    fn plain(&self, listener: &Bound<'_, PyAny>) -> PyResult<Vec<Vec<PlainColumn>>> {
        let frame = self.frame.clone();
        self.workers.run(listener, &self.inbox, async move {
            let batches = frame.collect().await?;
            let plain = batches.iter().map(|batch| batch.columns().iter().map(PlainColumn::of).collect());
            Ok(plain.collect::<Result<_, ArrowError>>()?)
        })
    }

    fn report(&self, listener: &Bound<'_, PyAny>, names: Option<&Self>) -> PyResult<Report> {
        let (inbox, frame, names) =
            (Arc::<Inbox>::default(), self.frame.clone(), names.map(|names| names.frame.clone()));
        let session = self.session.with_handler(Arc::clone(&inbox) as _);
        let report =
            self.workers.run(listener, &inbox, async move { perennial::Report::of(&session, &frame, names).await })?;
        Ok(Report { report: report.into(), workers: Arc::clone(&self.workers) })
    }

    fn timeline(&self, listener: &Bound<'_, PyAny>, snippet: String) -> PyResult<String> {
        let (inbox, frame) = (Arc::<Inbox>::default(), self.frame.clone());
        let session = self.session.with_handler(Arc::clone(&inbox) as _);
        self.workers.run(listener, &inbox, async move { perennial::timeline(&session, &frame, &snippet).await })
    }
}

/// A finished report.
#[pyclass(frozen, module = "perennial._native")]
pub struct Report {
    report: Arc<perennial::Report>,
    workers: Arc<Workers>,
}

#[pymethods]
impl Report {
    fn summary(&self) -> String {
        self.report.to_string()
    }

    fn html(&self, listener: &Bound<'_, PyAny>) -> PyResult<String> {
        let report = Arc::clone(&self.report);
        self.workers.run(listener, &Inbox::default(), async move { report.html() })
    }

    fn save(&self, listener: &Bound<'_, PyAny>, path: PathBuf) -> PyResult<()> {
        let report = Arc::clone(&self.report);
        self.workers.run(listener, &Inbox::default(), async move { report.save(&path) })
    }
}
