//! `in_subnet`: whether an IP address lies in a network.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use arrow::array::{AsArray, BooleanBuilder};
use arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, plan_err};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility};
use ipnet::IpNet;

/// The scalar function `in_subnet`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct InSubnet(Signature);

impl InSubnet {
    /// Makes the function.
    pub(crate) fn new() -> Self {
        Self(Signature::user_defined(Volatility::Immutable))
    }
}

/// The IP address that `text` is, if it is one.
pub fn address(text: &str) -> Option<IpAddr> {
    // An IPv6 address may end with its interface, as in `fe80::1%eth0`.
    let text = text.split_once('%').filter(|(address, _)| address.contains(':')).map_or(text, |(address, _)| address);
    text.parse().ok().or_else(|| padded(text).map(IpAddr::V4))
}

/// An address with every part padded to three digits. Any other leading zero might mean octal.
fn padded(text: &str) -> Option<Ipv4Addr> {
    let part = |digits: &str| digits.parse().ok().filter(|_| digits.len() == 3 && !digits.starts_with('+'));
    let parts: [u8; 4] = text.split('.').map(part).collect::<Option<Vec<u8>>>()?.try_into().ok()?;
    Some(parts.into())
}

fn network(text: &str) -> Result<IpNet> {
    text.parse().ok().or_else(|| address(text).map(IpNet::from)).ok_or_else(|| {
        exec_datafusion_err!(
            "in_subnet: '{text}' is not a network; give the address first, then one such as '10.0.0.0/8' or 'fe80::/10'"
        )
    })
}

impl ScalarUDFImpl for InSubnet {
    fn name(&self) -> &str {
        "in_subnet"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        if types.len() != 2 || types.iter().any(DataType::is_nested) {
            return plan_err!("in_subnet takes an address and a network, as in in_subnet(src, '10.0.0.0/8')");
        }
        Ok(vec![DataType::Utf8View; 2])
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let columns = ColumnarValue::values_to_arrays(&args.args)?;
        let (mut answers, mut known) = (BooleanBuilder::with_capacity(columns[0].len()), None);
        for (text, cidr) in columns[0].as_string_view().iter().zip(columns[1].as_string_view()) {
            if let Some(cidr) = cidr.filter(|cidr| known.is_none_or(|(before, _)| before != *cidr)) {
                known = Some((cidr, network(cidr)?));
            }
            let both = cidr.and(known).zip(text.and_then(address));
            answers.append_option(both.map(|((_, network), address)| network.contains(&address)));
        }
        Ok(ColumnarValue::Array(Arc::new(answers.finish())))
    }
}
