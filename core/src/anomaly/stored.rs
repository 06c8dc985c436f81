//! Conversion between a live value and the type that stands for it in a stored format.

use std::collections::{BinaryHeap, VecDeque};

use serde::Serialize;

/// Takes the plain values of a stored form in order. Its encoding must give a struct as its fields, and a list as its
/// length and its items, so that the whole can be read back as the stored type.
pub trait Sink {
    /// Appends one value.
    fn put<T: Serialize + ?Sized>(&mut self, value: &T);
}

/// The stored form of a `Live`. A stored type never changes, so the live one is free to.
pub trait StoredAs<Live> {
    /// Writes the stored form piece by piece, without a copy of the whole.
    fn write(live: &Live, sink: &mut impl Sink);

    /// Makes the live value again.
    fn load(self) -> Live;
}

macro_rules! stored_as_themselves {
    ($($plain:ty),*) => {$(
        impl StoredAs<$plain> for $plain {
            fn write(live: &Self, sink: &mut impl Sink) {
                sink.put(live);
            }

            fn load(self) -> Self {
                self
            }
        }
    )*};
}

stored_as_themselves!(bool, u8, u16, u32, u64, usize, i64, f64);

macro_rules! stored_as_lists {
    ($($list:ident $(: $bound:ident)?),*) => {$(
        impl<Live $(: $bound)?, S: StoredAs<Live>> StoredAs<$list<Live>> for Vec<S> {
            fn write(live: &$list<Live>, sink: &mut impl Sink) {
                sink.put(&live.len());
                for item in live {
                    S::write(item, sink);
                }
            }

            fn load(self) -> $list<Live> {
                self.into_iter().map(S::load).collect()
            }
        }
    )*};
}

stored_as_lists!(Vec, VecDeque, BinaryHeap: Ord);

impl<Live, S: StoredAs<Live>> StoredAs<Option<Live>> for Option<S> {
    fn write(live: &Option<Live>, sink: &mut impl Sink) {
        sink.put(&live.as_ref().map(|_| ()));
        if let Some(value) = live {
            S::write(value, sink);
        }
    }

    fn load(self) -> Option<Live> {
        self.map(S::load)
    }
}

impl<Live, S: StoredAs<Live>, const N: usize> StoredAs<[Live; N]> for [S; N] {
    fn write(live: &[Live; N], sink: &mut impl Sink) {
        for item in live {
            S::write(item, sink);
        }
    }

    fn load(self) -> [Live; N] {
        self.map(S::load)
    }
}

impl<A, B, S: StoredAs<A>, T: StoredAs<B>> StoredAs<(A, B)> for (S, T) {
    fn write((first, second): &(A, B), sink: &mut impl Sink) {
        S::write(first, sink);
        T::write(second, sink);
    }

    fn load(self) -> (A, B) {
        (self.0.load(), self.1.load())
    }
}

/// Declares a stored struct, whose fields are copied to and from the live struct's fields of the same names.
/// It stops compiling when the live struct gains a field, so none is lost unnoticed.
macro_rules! stored_struct {
    ($visibility:vis $stored:ident for $live:ident { $($field:ident: $type:ty),* $(,)? }) => {
        #[doc = concat!("The stored form of [`", stringify!($live), "`].")]
        #[derive(serde::Deserialize)]
        $visibility struct $stored {
            $($field: $type),*
        }

        impl StoredAs<$live> for $stored {
            fn write(live: &$live, sink: &mut impl Sink) {
                $(<$type>::write(&live.$field, sink);)*
            }

            fn load(self) -> $live {
                $live { $($field: self.$field.load()),* }
            }
        }
    };
}
pub(super) use stored_struct;
