//! Keeps large byte strings out of a message, so that they can travel through shared memory.
//!
//! A field of type `Bytes` or `Option<Bytes>` that is marked `#[serde(with = "attachment")]` is
//! written as an index into a list. serde has no way to hand that list to a field, so the thread
//! holds it for the length of [`collect`] or [`provide`].

use std::cell::RefCell;

use bytes::Bytes;
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

thread_local! {
    static LIST: RefCell<Vec<Bytes>> = const { RefCell::new(Vec::new()) };
}

/// Runs a serialiser, and returns the attachments that it met beside its result.
pub fn collect<T>(write: impl FnOnce() -> T) -> (T, Vec<Bytes>) {
    let written = write();
    (written, LIST.take())
}

/// Runs a deserialiser on a message that came with these attachments.
pub fn provide<T>(attachments: Vec<Bytes>, read: impl FnOnce() -> T) -> T {
    LIST.set(attachments);
    let value = read();
    LIST.take();
    value
}

/// The types of field that can be attached.
pub trait Attachment: Sized {
    type Index: Serialize + DeserializeOwned;

    fn attach(&self) -> Self::Index;
    fn find(index: Self::Index) -> Option<Self>;
}

impl Attachment for Bytes {
    type Index = usize;

    /// Clones of one `Bytes` are attached once, so a batch of jobs shares its source.
    fn attach(&self) -> usize {
        LIST.with_borrow_mut(|list| {
            list.iter().position(|other| std::ptr::eq(&**other, &**self)).unwrap_or_else(|| {
                list.push(self.clone());
                list.len() - 1
            })
        })
    }

    fn find(index: usize) -> Option<Self> {
        LIST.with_borrow(|list| list.get(index).cloned())
    }
}

impl Attachment for Option<Bytes> {
    type Index = Option<usize>;

    fn attach(&self) -> Option<usize> {
        self.as_ref().map(Bytes::attach)
    }

    fn find(index: Option<usize>) -> Option<Self> {
        index.map_or(Some(None), |index| Bytes::find(index).map(Some))
    }
}

pub fn serialize<T: Attachment, S: Serializer>(field: &T, to: S) -> Result<S::Ok, S::Error> {
    field.attach().serialize(to)
}

pub fn deserialize<'de, T: Attachment, D: Deserializer<'de>>(from: D) -> Result<T, D::Error> {
    T::find(T::Index::deserialize(from)?).ok_or_else(|| Error::custom("no such attachment"))
}
