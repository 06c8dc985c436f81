//! A session and its threads.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use perennial::datafusion::common::{DataFusionError, ParamValues, TableReference};
use perennial::datafusion::logical_expr::LogicalPlan;
use perennial::{Session, SessionOptions, TableInput};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};

use crate::query::Query;
use crate::streams::batches_of;
use crate::values::scalar;
use crate::workers::{Inbox, Workers, raised};

/// Each method takes a listener of `_listener.py`, which hears of messages and progress and makes the exceptions.
#[pyclass(frozen, module = "perennial._native")]
pub struct Connection {
    session: Session,
    workers: Arc<Workers>,
}

impl Connection {
    fn begin(&self) -> (Session, Arc<Inbox>) {
        let inbox = Arc::<Inbox>::default();
        (self.session.with_handler(Arc::clone(&inbox) as _), inbox)
    }
}

fn named(values: &Bound<'_, PyDict>) -> PyResult<Vec<(String, perennial::datafusion::common::ScalarValue)>> {
    values.iter().map(|(name, value)| Ok((name.extract()?, scalar(&value)?))).collect()
}

#[pymethods]
impl Connection {
    #[new]
    fn new(
        listener: &Bound<'_, PyAny>,
        threads: Option<usize>,
        memory_limit: Option<usize>,
        spill_limit: Option<u64>,
    ) -> PyResult<Self> {
        let mut options = SessionOptions::default();
        (options.threads, options.memory_limit, options.spill_limit) = (threads, memory_limit, spill_limit);
        let session = Session::with_options(options).map_err(|error| raised(listener, &error))?;
        Ok(Self { session, workers: Workers::new(threads)? })
    }

    fn sql(&self, listener: &Bound<'_, PyAny>, text: String, values: Option<Bound<'_, PyAny>>) -> PyResult<Query> {
        let values = match values {
            None => None,
            Some(values) => Some(match values.cast::<PyDict>() {
                Ok(values) => ParamValues::from(HashMap::<_, _>::from_iter(named(values)?)),
                Err(_) => {
                    values.cast::<PyList>()?.iter().map(|value| scalar(&value)).collect::<PyResult<Vec<_>>>()?.into()
                }
            }),
        };
        let (session, inbox) = self.begin();
        let frame = self.workers.run(listener, &inbox, async move {
            let frame = match values {
                Some(values) => session.sql_with(&text, values).await?,
                None => session.sql(&text).await?,
            };
            // An INSERT must run now, and once.
            if matches!(frame.logical_plan(), LogicalPlan::Dml(_)) {
                return session.context().read_batches(frame.collect().await?);
            }
            Ok(frame)
        })?;
        Ok(Query { frame, inbox, session: self.session.clone(), workers: Arc::clone(&self.workers) })
    }

    /// `rows` is a list of paths, or else a dataframe that messages call `label`.
    fn register(
        &self,
        listener: &Bound<'_, PyAny>,
        name: String,
        rows: &Bound<'_, PyAny>,
        label: String,
        reader: Option<Bound<'_, PyDict>>,
    ) -> PyResult<()> {
        let input = if rows.is_instance_of::<PyList>() {
            TableInput::Paths(rows.extract()?)
        } else {
            let (schema, batches) = batches_of(rows, listener)?;
            TableInput::Batches { label, schema, batches }
        };
        let (reader, (session, inbox)) = (reader.as_ref().map(named).transpose()?, self.begin());
        let open = async move {
            let opening = tokio::task::spawn_blocking(move || session.register(&name, input, reader.as_deref()));
            opening.await.map_err(|error| DataFusionError::ExecutionJoin(error.into()))?
        };
        self.workers.run(listener, &inbox, open).inspect_err(|_| inbox.is_cancelled.store(true, Relaxed))
    }

    fn unregister(&self, listener: &Bound<'_, PyAny>, name: &str) -> PyResult<bool> {
        let table = self.session.context().deregister_table(TableReference::bare(name));
        Ok(table.map_err(|error| raised(listener, &error))?.is_some())
    }
}
