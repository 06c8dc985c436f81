//! Conversion between a live value and the type that stands for it in a stored format.

/// The stored form of a `Live`. A stored type never changes, so the live one is free to.
pub trait StoredAs<Live> {
    /// Copies what is to be stored.
    fn save(live: &Live) -> Self;

    /// Makes the live value again.
    fn load(self) -> Live;
}

macro_rules! stored_as_themselves {
    ($($plain:ty),*) => {$(
        impl StoredAs<$plain> for $plain {
            fn save(live: &Self) -> Self {
                *live
            }

            fn load(self) -> Self {
                self
            }
        }
    )*};
}

stored_as_themselves!(u8, u16, u32, u64, usize, i64, f64);

impl<Live, S: StoredAs<Live>> StoredAs<Vec<Live>> for Vec<S> {
    fn save(live: &Vec<Live>) -> Self {
        live.iter().map(S::save).collect()
    }

    fn load(self) -> Vec<Live> {
        self.into_iter().map(S::load).collect()
    }
}

impl<Live: Ord, S: StoredAs<Live>> StoredAs<std::collections::BinaryHeap<Live>> for Vec<S> {
    fn save(live: &std::collections::BinaryHeap<Live>) -> Self {
        live.iter().map(S::save).collect()
    }

    fn load(self) -> std::collections::BinaryHeap<Live> {
        self.into_iter().map(S::load).collect()
    }
}

impl<Live, S: StoredAs<Live>> StoredAs<Option<Live>> for Option<S> {
    fn save(live: &Option<Live>) -> Self {
        live.as_ref().map(S::save)
    }

    fn load(self) -> Option<Live> {
        self.map(S::load)
    }
}

impl<Live, S: StoredAs<Live>, const N: usize> StoredAs<[Live; N]> for [S; N] {
    fn save(live: &[Live; N]) -> Self {
        live.each_ref().map(S::save)
    }

    fn load(self) -> [Live; N] {
        self.map(S::load)
    }
}

impl<A, B, S: StoredAs<A>, T: StoredAs<B>> StoredAs<(A, B)> for (S, T) {
    fn save((first, second): &(A, B)) -> Self {
        (S::save(first), T::save(second))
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
        #[derive(serde::Serialize, serde::Deserialize)]
        $visibility struct $stored {
            $($field: $type),*
        }

        impl StoredAs<$live> for $stored {
            fn save(live: &$live) -> Self {
                Self { $($field: StoredAs::save(&live.$field)),* }
            }

            fn load(self) -> $live {
                $live { $($field: self.$field.load()),* }
            }
        }
    };
}
pub(super) use stored_struct;
