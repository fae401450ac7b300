//! US dollars, exact to a billionth.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{Error, error::shown};

const DECIMALS: usize = 9;
const DOLLAR: u64 = 1_000_000_000;

/// An amount in nanodollars. As text it is a decimal number of dollars, such as `0.0003645`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Money(pub i64);

impl Money {
    /// So many nanodollars, or the most that it can hold.
    pub fn saturating(nanos: u64) -> Self {
        Self(nanos.try_into().unwrap_or(i64::MAX))
    }
}

impl fmt::Display for Money {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nanos = self.0.unsigned_abs();
        let text = format!("{}.{:0DECIMALS$}", nanos / DOLLAR, nanos % DOLLAR);
        f.pad_integral(self.0 >= 0, "", text.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl FromStr for Money {
    type Err = Error;

    /// Reads digits with an optional sign and fraction. It never rounds.
    fn from_str(text: &str) -> Result<Self, Error> {
        let fault = |cause| Error::Invalid(format!("{} {cause}", shown(text)));
        let (sign, number) =
            text.trim().strip_prefix('-').map_or(("", text.trim()), |number| ("-", number));
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        if matches!(number, "" | ".")
            || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit())
        {
            return Err(fault("is not an amount of dollars, such as 0.15"));
        }
        let fraction = fraction.trim_end_matches('0');
        if fraction.len() > DECIMALS {
            return Err(fault("has more than 9 decimals"));
        }
        format!("{sign}{whole}{fraction:0<DECIMALS$}")
            .parse()
            .map(Self)
            .map_err(|_| fault("is too large an amount"))
    }
}

impl Serialize for Money {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Money {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Dollars;

        impl de::Visitor<'_> for Dollars {
            type Value = Money;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("dollars in quotes, such as \"0.15\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Money, E> {
                text.parse().map_err(E::custom)
            }
        }

        deserializer.deserialize_str(Dollars)
    }
}
