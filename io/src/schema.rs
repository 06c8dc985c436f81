//! The columns that make a relation an edge table.

use arrow::datatypes::{DataType, Schema};
use perennial_core::time::clock::Clock;
use serde::{Deserialize, Serialize};

use crate::error::{IoError, Result};
use crate::message::listed;

/// What a column means to an edge stream. The variants are in the order that their columns sort the stream by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Role {
    Ts,
    Seq,
    Src,
    Dst,
    Rel,
    Op,
    SrcLabel,
    DstLabel,
}

impl Role {
    /// Every role, in the order of declaration.
    pub const ALL: [Self; 8] =
        [Self::Ts, Self::Seq, Self::Src, Self::Dst, Self::Rel, Self::Op, Self::SrcLabel, Self::DstLabel];
    /// The roles that every edge table has.
    pub const REQUIRED: [Self; 3] = [Self::Ts, Self::Src, Self::Dst];

    /// The name of the role's column in an edge table.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ts => "ts",
            Self::Seq => "seq",
            Self::Src => "src",
            Self::Dst => "dst",
            Self::Rel => "rel",
            Self::Op => "op",
            Self::SrcLabel => "src_label",
            Self::DstLabel => "dst_label",
        }
    }

    /// The role whose column has this name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|role| role.name().eq_ignore_ascii_case(name))
    }

    /// If the role's column cannot have `data_type`, says what type it must have.
    pub fn refuses(self, data_type: &DataType) -> Option<&'static str> {
        let whole = is_integer(data_type) || data_type.is_null();
        match self {
            Self::Ts => Clock::of(data_type).is_none().then_some(Clock::ACCEPTED),
            Self::Seq | Self::Op => (!whole).then_some("an integer"),
            _ => (!whole && !is_text(data_type)).then_some("text or an integer"),
        }
    }
}

/// Whether the type holds integers, counting dictionaries of them and decimals of up to 128 bits with scale 0.
pub fn is_integer(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_integer(values),
        DataType::Decimal32(_, 0) | DataType::Decimal64(_, 0) | DataType::Decimal128(_, 0) => true,
        other => other.is_integer(),
    }
}

/// Whether the type holds strings, which may be dictionary or run-end encoded.
pub fn is_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_text(values),
        DataType::RunEndEncoded(_, values) => is_text(values.data_type()),
        other => other.is_string(),
    }
}

/// Where each role's column is in a schema.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct EdgeColumns([Option<usize>; Role::ALL.len()]);

impl EdgeColumns {
    /// Finds the columns by name, in any letter case, and checks the types of those in `roles`.
    pub fn find(function: &str, schema: &Schema, roles: &[Role]) -> Result<Self> {
        let found = || listed(schema.fields().iter().map(|field| field.name()));
        let mut columns = Self::default();
        for &role in roles {
            let name = role.name();
            let mut matches = schema.fields().iter().enumerate().filter(|(_, f)| f.name().eq_ignore_ascii_case(name));
            let Some((index, field)) = matches.next() else {
                if Role::REQUIRED.contains(&role) {
                    return Err(IoError::Invalid(format!(
                        "{function}: the edges have no column {name}; found {}. Rename one, as in \
                         {function}((SELECT my_column AS {name}, … FROM my_table))",
                        found()
                    )));
                }
                continue;
            };
            if matches.next().is_some() {
                return Err(IoError::Invalid(format!(
                    "{function}: the edges have two columns named {name}; found {}. Keep one",
                    found()
                )));
            }
            if let Some(wanted) = role.refuses(field.data_type()) {
                let (name, actual) = (field.name(), field.data_type());
                return Err(IoError::Invalid(format!(
                    "{function}: column {name} is {actual}, but must be {wanted}; found {}. CAST it in a subquery",
                    found()
                )));
            }
            columns.0[role as usize] = Some(index);
        }
        Ok(columns)
    }

    /// The position of the role's column, if there is one.
    pub fn get(&self, role: Role) -> Option<usize> {
        self.0[role as usize]
    }

    /// The position of the role's column, or an error if there is none.
    pub fn required(&self, role: Role) -> Result<usize> {
        self.get(role).ok_or_else(|| IoError::Invalid(format!("the edges have no column {}", role.name())))
    }

    /// The roles that have a column, each with that column's position.
    pub fn present(&self) -> impl Iterator<Item = (Role, usize)> + '_ {
        Role::ALL.into_iter().filter_map(|role| Some((role, self.get(role)?)))
    }
}
