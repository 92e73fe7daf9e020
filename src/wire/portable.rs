//! Lets a message to or from a worker hold the model's values, in their form of version 2.
//!
//! Each module is for `#[serde(with = "…")]`. Like every reader here, it gives only sound values.

use prost::Message;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::v2;
use crate::model::{Operation, Original, Unfit, Version};

pub mod original {
    use super::*;

    pub fn serialize<S: Serializer>(original: &Original, to: S) -> Result<S::Ok, S::Error> {
        v2::model::Original::of(original).encode_to_vec().serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Original, D::Error> {
        let bytes = Vec::<u8>::deserialize(from)?;
        let original = v2::model::Original::decode(&bytes[..]).map_err(Error::custom)?;
        original.read().ok_or_else(|| Error::custom("no picture is like that"))
    }
}

pub mod version {
    use super::*;

    pub fn serialize<S: Serializer>(version: &Version, to: S) -> Result<S::Ok, S::Error> {
        v2::version::numbers(version).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Version, D::Error> {
        v2::version::read(&Vec::deserialize(from)?).ok_or_else(|| Error::custom("no such version"))
    }
}

pub mod operations {
    use super::*;

    pub fn serialize<S: Serializer>(operations: &[Operation], to: S) -> Result<S::Ok, S::Error> {
        let mut numbers = Vec::new();
        v2::version::push_operations(&mut numbers, operations.iter().copied());
        numbers.serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Operation>, D::Error> {
        v2::version::read_operations(&Vec::deserialize(from)?)
            .ok_or_else(|| Error::custom("no such operation"))
    }
}

pub mod unfit {
    use super::*;

    pub fn serialize<S: Serializer>(reason: &Unfit, to: S) -> Result<S::Ok, S::Error> {
        v2::model::unfit_number(*reason).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Unfit, D::Error> {
        u32::deserialize(from).map(v2::model::read_unfit)
    }
}
