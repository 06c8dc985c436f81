//! Tables in and out, through the Arrow PyCapsule interface.

use std::ffi::CStr;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchIterator, RecordBatchOptions, RecordBatchReader};
use arrow::datatypes::{Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::workers::exception;

const CAPSULE_NAME: &CStr = c"arrow_array_stream";

/// All the batches of an object that has `__arrow_c_stream__`. Their buffers stay the object's own.
pub fn batches_of(frame: &Bound<'_, PyAny>, listener: &Bound<'_, PyAny>) -> PyResult<(SchemaRef, Vec<RecordBatch>)> {
    let failed = |error: ArrowError| exception(listener, "input", &format!("cannot read the dataframe: {error}"));
    let refused = |error: PyErr| {
        if !error.is_instance_of::<PyValueError>(frame.py()) && !error.is_instance_of::<PyTypeError>(frame.py()) {
            return error;
        }
        let message = format!("cannot read the dataframe: {}; drop or convert that column", error.value(frame.py()));
        exception(listener, "input", &message)
    };
    let capsule = frame.call_method0("__arrow_c_stream__").map_err(refused)?.cast_into::<PyCapsule>()?;
    let address = capsule.pointer_checked(Some(CAPSULE_NAME))?;
    // SAFETY: a capsule of this name holds a stream, which its consumer may move out.
    let stream = unsafe { FFI_ArrowArrayStream::from_raw(address.as_ptr().cast()) };
    let py = frame.py();
    // The producer may need the GIL on threads of its own.
    let mut reader = py.detach(|| ArrowArrayStreamReader::try_new(stream)).map_err(failed)?;
    let mut batches = Vec::new();
    loop {
        let next = py.detach(|| std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| reader.next())));
        py.check_signals()?;
        match next.unwrap_or_else(|_| Some(Err(ArrowError::CDataInterface("its arrays are invalid".into())))) {
            Some(batch) => batches.push(batch.map_err(failed)?),
            None => return Ok((reader.schema(), batches)),
        }
    }
}

/// A capsule that holds `batches` as a stream.
pub fn capsule<'py>(
    py: Python<'py>,
    schema: &Schema,
    batches: impl Iterator<Item = Result<RecordBatch, ArrowError>> + Send + 'static,
) -> PyResult<Bound<'py, PyCapsule>> {
    // Batches may differ from their plan in which columns they say can be NULL.
    let fields: Vec<_> = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true)).collect();
    let schema = Arc::new(Schema::new(fields));
    let labels = Arc::clone(&schema);
    let relabelled = batches.map(move |batch| {
        let (_, columns, rows) = batch?.into_parts();
        let options = RecordBatchOptions::new().with_row_count(Some(rows)).with_match_field_names(false);
        RecordBatch::try_new_with_options(Arc::clone(&labels), columns, &options)
    });
    let stream = FFI_ArrowArrayStream::new(Box::new(RecordBatchIterator::new(relabelled, schema)));
    PyCapsule::new_with_value(py, stream, CAPSULE_NAME)
}

/// A whole result in memory.
#[pyclass(frozen, module = "perennial._native")]
pub struct Rows {
    pub schema: SchemaRef,
    pub batches: Vec<RecordBatch>,
}

#[pymethods]
impl Rows {
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The interface lets a producer keep its own types.
        drop(requested_schema);
        capsule(py, &self.schema, self.batches.clone().into_iter().map(Ok))
    }
}
