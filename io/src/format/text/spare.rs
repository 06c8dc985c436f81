//! Buffers that are used again for later chunks, so that they need not be cleared.

use std::sync::{Arc, Weak};

use arrow::buffer::Buffer;
use bytes::Bytes;
use parking_lot::Mutex;

/// The buffers of one reader that nothing uses now.
pub type SpareBuffers = Arc<Mutex<Vec<Vec<u8>>>>;

struct Lent(Vec<u8>, Weak<Mutex<Vec<Vec<u8>>>>);

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        if let Some(spare) = self.1.upgrade() {
            spare.lock().push(std::mem::take(&mut self.0));
        }
    }
}

/// `text` as a shared buffer, which joins the `spare` ones when its last user lets go.
pub fn lent(text: Vec<u8>, spare: Option<&SpareBuffers>) -> Buffer {
    match spare {
        Some(spare) => Bytes::from_owner(Lent(text, Arc::downgrade(spare))).into(),
        None => text.into(),
    }
}
