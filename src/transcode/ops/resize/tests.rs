use std::f64::consts::PI;

use super::*;

fn noise(random: &mut fastrand::Rng, size: Size, channels: Channels, least: u8) -> Raster {
    let length = size.pixels() as usize * channels.count();
    Raster::new(size, channels, (0..length).map(|_| random.u8(least..=255 - least)).collect())
}

/// Returns the pixels under one of the result's, with their weights by the textbook's formula.
fn exact_weights((start, length): (f64, f64), side: u32, result: u32, at: u32) -> Vec<(u32, f64)> {
    let scale = length / f64::from(result);
    let centre = start + (f64::from(at) + 0.5) * scale;
    let lanczos = |x: f64| match x.abs() {
        0.0 => 1.0,
        3.0.. => 0.0,
        _ => 3.0 * (PI * x).sin() * (PI * x / 3.0).sin() / (PI * x).powi(2),
    };
    let weight = |pixel: u32| lanczos((f64::from(pixel) + 0.5 - centre) / scale.max(1.0));
    let sum: f64 = (0..side).map(weight).sum();
    (0..side).map(|pixel| (pixel, weight(pixel) / sum)).filter(|pair| pair.1 != 0.0).collect()
}

#[test]
fn any_crop_at_any_size_is_within_a_step_of_exact_arithmetic() {
    let mut random = fastrand::Rng::with_seed(1);
    for channels in [Channels::Grey, Channels::Rgb, Channels::Cmyk].repeat(40) {
        let mut side = |most: u32| (random.u32(..most) >> random.u32(..5)) + 1;
        let (from, size) = (Size::new(side(400), side(90)), Size::new(side(400), side(90)));
        let mut span = |side: u32| {
            let start = f64::from(side) * random.f64() * 0.5 * f64::from(random.u8(..2));
            (start, (f64::from(side) - start) * (1.0 - random.f64() * 0.5))
        };
        let crop = Crop { x: span(from.width), y: span(from.height), size };
        // Samples this far from the ends of the scale are not clipped between the passes.
        let source = noise(&mut random, from, channels, 64);
        let result = apply(&source, &crop, Filter::Lanczos).unwrap();
        let corners = [(0, 0), (size.width - 1, size.height - 1)];
        let others = (0..30).map(|_| (random.u32(..size.width), random.u32(..size.height)));
        for (x, y) in others.chain(corners) {
            let across = exact_weights(crop.x, from.width, size.width, x);
            let mut wanted = [0.0; 4];
            for (row, down) in exact_weights(crop.y, from.height, size.height, y) {
                for &(column, weight) in &across {
                    let pixel = source.rgba((row * from.width + column) as usize);
                    (0..4).for_each(|at| wanted[at] += f64::from(pixel[at]) * down * weight);
                }
            }
            let found = result.rgba((y * size.width + x) as usize);
            let is_close = |at: usize| (f64::from(found[at]) - wanted[at].min(255.0)).abs() < 1.5;
            assert!((0..4).all(is_close), "{from} {crop:?} at {x}, {y}: {found:?} {wanted:?}");
        }
    }
}

#[test]
fn a_flat_colour_stays_exactly_as_it_is_at_extreme_ratios() {
    let sizes =
        [(1, 1), (3, 2), (70_000, 1), (1, 70_000), (257, 129)].map(|(w, h)| Size::new(w, h));
    for filter in [Filter::Lanczos, Filter::Hamming, Filter::Box, Filter::Nearest] {
        for (from, to) in sizes.iter().flat_map(|&from| [0, 1, 4].map(|to| (from, sizes[to]))) {
            let flat = |size: Size| {
                Raster::new(size, Channels::Rgb, [0, 77, 255].repeat(size.pixels() as usize))
            };
            let result = apply(&flat(from), &Crop::whole(from, to), filter).unwrap();
            assert!(result == flat(to), "{filter:?} from {from} to {to}");
        }
    }
}

#[test]
fn a_crop_at_the_same_scale_copies_even_clear_pixels() {
    let source = noise(&mut fastrand::Rng::with_seed(2), Size::new(90, 70), Channels::Rgba, 0);
    let area = crate::transcode::raster::Area { left: 5, top: 9, size: Size::new(61, 40) };
    let crop = Crop { x: (5.0, 61.0), y: (9.0, 40.0), size: area.size };
    assert!(apply(&source, &crop, Filter::Lanczos).unwrap() == source.part(area));
}

#[test]
fn premultiplying_rounds_to_the_nearest_and_dividing_undoes_it() {
    for (sample, alpha) in (0..=255).flat_map(|sample| (1..=255).map(move |alpha| (sample, alpha)))
    {
        let mut pixel = premultiplied(&[[sample, sample, sample, alpha]])[0];
        let product = (f64::from(sample) * f64::from(alpha) / 255.0).round() as u8;
        assert_eq!(pixel, [product, product, product, alpha]);
        divide_by_alpha(&mut pixel);
        assert!(pixel[1].abs_diff(sample) <= 128 / alpha + 1, "{sample} at {alpha}");
    }
}

#[test]
fn the_number_of_threads_makes_no_difference() {
    let (from, to) = (Size::new(300, 500), Size::new(130, 217));
    let source = noise(&mut fastrand::Rng::with_seed(3), from, Channels::Rgb, 0);
    let rows = Rows { bytes: source.samples(), stride: source.stride() };
    let resampling = resampling(rows, from, Channels::Rgb, &Crop::whole(from, to), Filter::Lanczos);
    let with = |threads| {
        let mut result = vec![0; to.pixels() as usize * 3];
        resampling.run(&mut result, threads);
        result
    };
    assert!([2, 3, 64].into_iter().all(|threads| with(threads) == with(1)));
}
