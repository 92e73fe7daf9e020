//! What `en-route` and `cooperative` are asked when a version arrives, and what they answer.

use smallvec::SmallVec;

/// A node that could keep the arriving version.
#[derive(Clone, Copy, Debug)]
pub struct Host<'a> {
    pub node: usize,
    /// Bytes that are unused now.
    pub free: f64,
    /// Replicas of other objects that it could give up. Those of this object come from `Object::held`.
    pub victims: &'a [Victim],
    /// The loss for each byte of room that it makes from entries that are not listed. Infinite if there are none.
    pub price: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Victim {
    pub size: f64,
    /// The cost that it now saves.
    pub loss: f64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Decision {
    pub keeps: SmallVec<[Keep; 4]>,
    /// The cost saved less all that is lost. Above zero unless nobody keeps the version.
    pub gain: f64,
}

/// One node keeps the version, and makes room so.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Keep {
    pub node: usize,
    /// Versions of the same object that it gives up.
    pub drops: SmallVec<[usize; 2]>,
    /// Indexes into `Host::victims`.
    pub victims: SmallVec<[usize; 2]>,
    /// The loss from the victims and from bytes at the host's price.
    pub loss: f64,
}
