//! libjpeg's own entropy decoder is the judge.

use bytes::Bytes;
use jpeg_encoder::{ColorType, Encoder, SamplingFactor};

use super::ScanDecoder;
use super::bits::CodedData;
use crate::model::{Format, Size};
use crate::transcode::codec;
use crate::transcode::codec::common::EncodeOptions;
use crate::transcode::codec::jpeg::libjpeg;
use crate::transcode::job::Effort;
use crate::transcode::raster::{Channels, Raster};

/// Its rows run from flat to pure noise, which gives every length of run and of code.
fn picture(size: Size, channels: Channels) -> Raster {
    let mut random = fastrand::Rng::with_seed(size.pixels());
    let stride = size.width * channels.count() as u32;
    let samples = (0..stride * size.height).map(|index| {
        let noise = (1_u32 << (9 * (index / stride) / size.height)) - 1;
        (index % stride / 9 + random.u32(..=noise)) as u8
    });
    Raster::new(size, channels, samples.collect())
}

/// Files from two encoders: sequential and progressive, with and without refining scans, restart
/// markers and interleaving.
fn files(size: Size) -> Vec<Vec<u8>> {
    let mut files = Vec::new();
    for (channels, quality) in [(Channels::Grey, 75), (Channels::Rgb, 20), (Channels::Rgb, 100)] {
        let raster = picture(size, channels);
        for effort in [Effort::Fast, Effort::Tight] {
            let options = EncodeOptions { effort, ..EncodeOptions::new(Format::Jpeg, quality) };
            files.push(codec::encode(&raster, &options).unwrap());
        }
    }
    for (channels, colour, sampling, restart, is_progressive) in [
        (Channels::Rgb, ColorType::Rgb, SamplingFactor::F_2_2, 1, false),
        (Channels::Rgb, ColorType::Rgb, SamplingFactor::F_4_1, 7, false),
        (Channels::Rgb, ColorType::Rgb, SamplingFactor::F_2_1, 3, true),
        (Channels::Cmyk, ColorType::Cmyk, SamplingFactor::F_1_1, 0, false),
        (Channels::Cmyk, ColorType::CmykAsYcck, SamplingFactor::F_1_2, 0, true),
    ] {
        let mut file = Vec::new();
        let mut encoder = Encoder::new(&mut file, 93);
        encoder.set_sampling_factor(sampling);
        encoder.set_restart_interval(restart);
        encoder.set_progressive(is_progressive);
        let (width, height) = (size.width as u16, size.height as u16);
        encoder.encode(picture(size, channels).samples(), width, height, colour).unwrap();
        files.push(file);
    }
    files
}

/// Returns what libjpeg's decoder and ours make of a file.
fn both(file: &[u8]) -> Option<[Option<Raster>; 2]> {
    let header = codec::read_header(file)
        .filter(|header| header.error.is_none() && header.coded.pixels() < 1 << 20)?;
    // Ours gets the file in pieces, which end at any byte.
    let (start, rest) = file.split_at(2);
    let mut pieces = rest.chunks(1 + file.len() % 97).map(Bytes::copy_from_slice);
    let ours = libjpeg::decode_with(start, &mut pieces, &header, 1, Some(&mut ScanDecoder::new()));
    let theirs = libjpeg::decode_with(file, &mut std::iter::empty(), &header, 1, None);
    Some([theirs, ours].map(|decoded| decoded.ok().map(|it| it.raster)))
}

#[test]
fn every_kind_of_scan_gives_libjpegs_own_pixels() {
    for size in [Size::new(1, 1), Size::new(37, 21), Size::new(333, 250)] {
        for (index, file) in files(size).iter().enumerate() {
            let [theirs, ours] = both(file).unwrap();
            assert!(theirs.is_some() && ours == theirs, "file {index} at {size}");
        }
    }
}

#[test]
fn a_damaged_file_is_refused_or_gives_libjpegs_own_pixels() {
    let (mut random, mut counts) = (fastrand::Rng::with_seed(5), [0; 2]);
    for (index, whole) in files(Size::new(40, 40)).iter().enumerate() {
        for turn in 0..150 {
            let (mut file, at) = (whole.clone(), random.usize(2..whole.len() - 2));
            match turn % 3 {
                0 => file[at] = random.u8(..),
                1 => file[at] = 0xff,
                _ => drop(file.drain(at..random.usize(at..whole.len() - 2))),
            }
            // libjpeg's quick path takes a fill byte for a marker, and leaves stray coefficients.
            if memchr::memmem::find(&file, &[0xff, 0xff, 0]).is_some() {
                continue;
            }
            let Some([theirs, ours]) = both(&file) else { continue };
            assert!(ours.is_none() || ours == theirs, "file {index}, turn {turn}");
            counts[usize::from(ours.is_some())] += 1;
        }
    }
    assert!(counts.iter().all(|&count| count > 100), "{counts:?}");
}

#[test]
fn stuffing_and_markers_are_found_however_the_input_is_cut() {
    let coded = [0x12, 0xff, 0, 0xff, 0xff, 0, 0x34, 0xff, 0xff, 0xd9, 0x56];
    for length in 1..=coded.len() {
        let (mut data, mut taken) = (CodedData::new(), 0);
        for mut piece in coded.chunks(length) {
            taken += piece.len();
            data.fill(&mut piece);
            taken -= piece.len();
        }
        assert_eq!((data.marker(), taken), (Some(0xd9), coded.len() - 1));
        assert_eq!(data.reader().take(32), 0x12ff_ff34);
        assert!(!data.is_overrun());
        data.reader().skip(1);
        assert!(data.is_overrun());
    }
}
