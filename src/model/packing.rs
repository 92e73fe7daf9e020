//! Packs values into few bytes, for the records that a node keeps millions of and seldom reads.
//!
//! A number takes only the bytes that it needs, and a flag or a zero takes one bit. The packing
//! exists only in memory, and may change at any time. Nothing is unpacked that this process did not
//! pack, so unpacking cannot fail.

use std::sync::Arc;

use smallvec::SmallVec;

use super::format::{Format, OutputFormat};
use super::geometry::{Layout, Size};
use super::graph::Loss;
use super::object::{Digest, Kind, Original, Unfit};
use super::operation::OperationList;
use super::version::{Recipe, Version};

/// A value that comes back from its bytes exactly as it was.
pub trait Pack {
    fn pack(&self, out: &mut Packer);
    fn unpack(input: &mut Unpacker<'_>) -> Self;
}

/// Implements [`Pack`] for a struct. The compiler asks for any field that is not listed.
macro_rules! pack_fields {
    ($name:ident { $($field:ident),+ $(,)? }) => {
        impl $crate::model::packing::Pack for $name {
            fn pack(&self, out: &mut $crate::model::packing::Packer) {
                $(out.put(&self.$field);)+
            }

            fn unpack(input: &mut $crate::model::packing::Unpacker<'_>) -> Self {
                Self { $($field: input.take(),)+ }
            }
        }
    };
}

/// Implements [`Pack`] for an enum without data. The compiler asks for any variant that is not
/// listed.
macro_rules! pack_variants {
    ($name:ident { $($variant:ident),+ $(,)? }) => {
        impl $crate::model::packing::Pack for $name {
            fn pack(&self, out: &mut $crate::model::packing::Packer) {
                let ($(Self::$variant)|+) = self;
                out.put(&[$(Self::$variant),+].iter().take_while(|&other| other != self).count());
            }

            fn unpack(input: &mut $crate::model::packing::Unpacker<'_>) -> Self {
                [$(Self::$variant),+][input.take::<usize>()]
            }
        }
    };
}

pub(crate) use {pack_fields, pack_variants};

/// Flags share a byte, which is set aside when the first of eight is packed.
#[derive(Default)]
pub struct Packer {
    bytes: SmallVec<[u8; 512]>,
    flags_at: usize,
    /// The bit for the next flag, or 0 if that needs a new byte.
    next_flag: u8,
}

pub struct Unpacker<'a> {
    bytes: &'a [u8],
    flags: u8,
    next_flag: u8,
}

impl Packer {
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn put(&mut self, value: &impl Pack) {
        value.pack(self);
    }

    /// Packs bytes with their length.
    pub fn put_bytes(&mut self, bytes: &[u8]) {
        self.put(&bytes.len());
        self.bytes.extend_from_slice(bytes);
    }

    pub fn put_all<T: Pack>(&mut self, values: &[T]) {
        self.put(&values.len());
        values.iter().for_each(|value| self.put(value));
    }
}

impl<'a> Unpacker<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, flags: 0, next_flag: 0 }
    }

    pub fn take<T: Pack>(&mut self) -> T {
        T::unpack(self)
    }

    pub fn take_bytes(&mut self) -> &'a [u8] {
        let length = self.take();
        self.split(length)
    }

    pub fn take_all<T: Pack, C: FromIterator<T>>(&mut self) -> C {
        (0..self.take::<usize>()).map(|_| self.take::<T>()).collect()
    }

    fn split(&mut self, length: usize) -> &'a [u8] {
        let (taken, rest) = self.bytes.split_at(length);
        self.bytes = rest;
        taken
    }
}

impl Pack for bool {
    fn pack(&self, out: &mut Packer) {
        if out.next_flag == 0 {
            (out.flags_at, out.next_flag) = (out.bytes.len(), 1);
            out.bytes.push(0);
        }
        out.bytes[out.flags_at] |= if *self { out.next_flag } else { 0 };
        out.next_flag <<= 1;
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        if input.next_flag == 0 {
            (input.flags, input.next_flag) = (input.split(1)[0], 1);
        }
        let flag = input.flags & input.next_flag != 0;
        input.next_flag <<= 1;
        flag
    }
}

/// These go as they are, so that the first of a record can be read without an [`Unpacker`].
impl<const N: usize> Pack for [u8; N] {
    fn pack(&self, out: &mut Packer) {
        out.bytes.extend_from_slice(self);
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        let mut array = [0; N];
        array.copy_from_slice(input.split(N));
        array
    }
}

/// A flag for whether it is above 0, and then LEB128.
impl Pack for u64 {
    fn pack(&self, out: &mut Packer) {
        out.put(&(*self != 0));
        let mut rest = *self;
        while rest != 0 {
            out.bytes.push(rest as u8 & 0x7f | if rest > 0x7f { 0x80 } else { 0 });
            rest >>= 7;
        }
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        let (mut number, mut shift, mut has_more) = (0, 0, input.take::<bool>());
        while has_more {
            let byte = input.split(1)[0];
            number |= u64::from(byte & 0x7f) << shift;
            (shift, has_more) = (shift + 7, byte > 0x7f);
        }
        number
    }
}

/// Implements [`Pack`] for a type by converting it to another and back.
macro_rules! pack_as {
    ($($name:ty: $packed:ty = $to:expr, $from:expr;)+) => {$(
        impl Pack for $name {
            fn pack(&self, out: &mut Packer) {
                let convert: fn(&Self) -> $packed = $to;
                out.put(&convert(self));
            }

            fn unpack(input: &mut Unpacker<'_>) -> Self {
                let convert: fn($packed) -> Self = $from;
                convert(input.take())
            }
        }
    )+};
}

pack_as! {
    u8: u64 = |&it| it.into(), |it| it as u8;
    u16: u64 = |&it| it.into(), |it| it as u16;
    u32: u64 = |&it| it.into(), |it| it as u32;
    usize: u64 = |&it| it as u64, |it| it as usize;
    // The sign becomes the lowest bit, so that a small negative number is short too.
    i64: u64 = |&it| ((it << 1) ^ (it >> 63)) as u64, |it| (it >> 1) as i64 ^ -((it & 1) as i64);
    i32: i64 = |&it| it.into(), |it| it as i32;
    f32: Option<[u8; 4]> = |it| (it.to_bits() != 0).then(|| it.to_le_bytes()),
        |it| it.map_or(0.0, f32::from_le_bytes);
    f64: [u8; 8] = |it| it.to_le_bytes(), f64::from_le_bytes;
    Digest: [u8; 8] = |it| it.0.to_le_bytes(), |it| Digest(u64::from_le_bytes(it));
    Loss: u16 = |it| it.0, Loss;
    Format: usize = |&it| it as usize, |it| Format::ALL[it];
    OutputFormat: usize = |&it| it as usize, |it| OutputFormat::ALL[it];
    Unfit: usize = |it| Unfit::ALL.iter().take_while(|&other| other != it).count(),
        |it| Unfit::ALL[it];
}

impl<T: Pack> Pack for Option<T> {
    fn pack(&self, out: &mut Packer) {
        out.put(&self.is_some());
        self.iter().for_each(|value| out.put(value));
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        input.take::<bool>().then(|| input.take())
    }
}

impl<A: Pack, B: Pack> Pack for (A, B) {
    fn pack(&self, out: &mut Packer) {
        out.put(&self.0);
        out.put(&self.1);
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        (input.take(), input.take())
    }
}

impl Pack for Box<[u8]> {
    fn pack(&self, out: &mut Packer) {
        out.put_bytes(self);
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        input.take_bytes().into()
    }
}

impl Pack for Arc<str> {
    fn pack(&self, out: &mut Packer) {
        out.put_bytes(self.as_bytes());
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        str::from_utf8(input.take_bytes()).unwrap_or_default().into()
    }
}

pack_fields!(Size { width, height });
pack_fields!(Recipe { layout, format, quality, edits });
pack_fields!(Original {
    digest,
    bytes,
    format,
    size,
    frames,
    alpha,
    graphic,
    ordinary,
    metadata,
    wide
});

impl Pack for Layout {
    fn pack(&self, out: &mut Packer) {
        let Self { canvas, scaled, left, top } = *self;
        out.put(&(canvas, Some(scaled).filter(|&scaled| scaled != canvas)));
        out.put(&(left, top));
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        let (canvas, scaled): (Size, Option<Size>) = input.take();
        Self { canvas, scaled: scaled.unwrap_or(canvas), left: input.take(), top: input.take() }
    }
}

impl Pack for OperationList {
    fn pack(&self, out: &mut Packer) {
        out.put_bytes(self.as_bytes());
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        Self::from_bytes(input.take_bytes())
    }
}

impl Pack for Version {
    fn pack(&self, out: &mut Packer) {
        match *self {
            Self::Made(recipe) => out.put(&(true, recipe)),
            Self::Original => out.put(&(false, false)),
            Self::Stripped => out.put(&(false, true)),
        }
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        match input.take::<Option<Recipe>>() {
            Some(recipe) => Self::Made(recipe),
            None => [Self::Original, Self::Stripped][usize::from(input.take::<bool>())],
        }
    }
}

impl Pack for Kind {
    fn pack(&self, out: &mut Packer) {
        match *self {
            Self::Picture(original) => out.put(&(true, original)),
            Self::Unfit(unfit) => out.put(&(false, Some(unfit))),
            Self::Plain => out.put(&(false, None::<Unfit>)),
        }
    }

    fn unpack(input: &mut Unpacker<'_>) -> Self {
        match input.take::<Option<Original>>() {
            Some(original) => Self::Picture(original),
            None => input.take::<Option<Unfit>>().map_or(Self::Plain, Self::Unfit),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::colour::Colour;
    use super::super::operation::{FillBackground, Operation};
    use super::*;

    fn round_trip<T: Pack>(value: &T) -> T {
        let mut out = Packer::default();
        out.put(value);
        let mut input = Unpacker::new(out.as_bytes());
        let value = input.take();
        assert!(input.bytes.is_empty());
        value
    }

    proptest! {
        #[test]
        fn numbers_and_flags_come_back_in_any_mix(
            value: (((u64, bool), (i64, Option<u8>)), ((i32, Option<bool>), (u16, (bool, u32)))),
            bits: u32,
        ) {
            prop_assert_eq!(round_trip(&value), value);
            prop_assert_eq!(round_trip(&f32::from_bits(bits)).to_bits(), bits);
        }
    }

    #[test]
    fn every_kind_of_version_comes_back() {
        let plain = Recipe::whole(Size::new(640, 427), OutputFormat::Avif, 60);
        let white = Operation::FillBackground(FillBackground(Colour::WHITE));
        let padded = Recipe {
            layout: Layout { scaled: Size::new(300, 500), left: -170, top: 36, ..plain.layout },
            edits: OperationList::EMPTY.with(white).unwrap(),
            ..plain
        };
        let made = [plain, padded].map(Version::Made);
        for version in [Version::Original, Version::Stripped].into_iter().chain(made) {
            assert_eq!(round_trip(&version), version);
        }
        for kind in Unfit::ALL.map(Kind::Unfit).into_iter().chain([Kind::Plain]) {
            assert_eq!(round_trip(&kind), kind);
        }
    }
}
