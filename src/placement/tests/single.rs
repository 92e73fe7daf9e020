//! Scenes for one node.

use std::time::Duration;

use proptest::bool::weighted;
use proptest::collection::vec;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use super::fixtures::{PHOTO, TestNode, id, replica};
use crate::model::{Loss, OutputFormat, Replica, Version};
use crate::placement::table::ObjectTable;
use crate::placement::{CostSample, MissRoute, Move, load, save};
use crate::semantics::Moment;
use crate::wire::file::StateFile;
use crate::wire::{FormatVersion, SavedDemand};

#[test]
fn everything_is_kept_while_there_is_room() {
    let (mut scene, small) =
        (TestNode::new(1_000_000, true), replica(320, OutputFormat::Avif, 10_000));
    (0..100).for_each(|object| scene.request(object, small));
    assert_eq!(scene.store.len(), 100);
}

#[test]
fn the_inventory_matches_the_store_and_never_passes_the_capacity() {
    // A step is an object, a width, a size for each unit of width, and whether a purge follows.
    let steps = vec(((0..8_u32, 0..8_u32), 0..5_u32, 0.0..250.0_f64, weighted(0.02)), 1..1000);
    let config = Config { cases: 10, failure_persistence: None, ..Config::default() };
    let mut runner =
        TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::XorShift));
    let outcome = runner.run(&steps, |steps| {
        let mut scene = TestNode::new(500_000, true);
        for ((a, b), doublings, density, is_purged) in steps {
            let (object, width) = (a * b, 160_u32 << doublings);
            let wanted =
                replica(width, OutputFormat::Jpeg, 1 + (f64::from(width) * density) as u64);
            scene.want(object, wanted);
            scene.offer(id(object), wanted);
            if is_purged {
                scene.placer.dropped(id(object), None);
                scene.store.retain(|&(held, _), _| held != id(object));
            }
            let used: u64 = scene.store.values().sum();
            assert!(used <= 500_000);
            assert_eq!(scene.placer.inspect(scene.now).status().used, used);
        }
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn holdings_follow_a_shift_in_demand() {
    let (mut scene, small) =
        (TestNode::new(100_000, true), replica(320, OutputFormat::Avif, 10_000));
    (0..5000).for_each(|step| scene.request(step % 10, small));
    (0..400).for_each(|step| scene.request(10 + step % 10, small));
    assert!((10..20).all(|object| scene.holds(object, small)));
}

#[test]
fn a_crawl_neither_grows_memory_nor_flushes_the_popular_set() {
    let (mut scene, large) =
        (TestNode::new(2_100_000, true), replica(1280, OutputFormat::Avif, 100_000));
    (0..200).for_each(|step| scene.request(step % 20, large));
    (1000..61_000).for_each(|object| scene.request(object, replica(160, OutputFormat::Avif, 2000)));
    assert!((0..20).all(|object| scene.holds(object, large)));
    assert!(scene.placer.inspect(scene.now).status().tracked <= ObjectTable::LEAST_GHOSTS + 100);
}

#[test]
fn a_small_version_is_derived_from_a_large_one_even_on_loopback() {
    let (large, small) =
        (replica(1920, OutputFormat::Avif, 200_000), replica(320, OutputFormat::Avif, 10_000));
    for is_top in [true, false] {
        let mut scene = TestNode::new(10_000_000, is_top);
        let tiny = Duration::from_micros(100);
        scene.placer.learn(&CostSample::Transfer {
            bytes: 200_000,
            first_byte: tiny,
            total: tiny * 2,
            upstream_spent: Duration::ZERO,
        });
        scene.request(1, large);
        let route = scene.placer.route(id(1), &[small.version], &[large], None, scene.now);
        assert_eq!(route, MissRoute::Derive { from: large.version });
    }
}

#[test]
fn a_long_backlog_sends_work_upstream_but_never_refetches_the_original() {
    let (large, small) =
        (replica(1920, OutputFormat::Avif, 200_000), replica(320, OutputFormat::Avif, 10_000));
    let original = Replica { version: Version::Original, bytes: PHOTO.bytes, loss: Loss::NONE };
    let mut scene = TestNode::new(10_000_000, false);
    scene.request(1, large);
    scene.placer.set_backlog(Duration::from_secs(5));
    let mut route = |held| scene.placer.route(id(1), &[small.version], &[held], None, scene.now);
    assert_eq!(route(large), MissRoute::Upstream(None));
    assert_eq!(route(original), MissRoute::Derive { from: Version::Original });
}

#[test]
fn only_webp_and_avif_stand_in_for_each_other() {
    let [avif, webp, jpeg] = [OutputFormat::Avif, OutputFormat::Webp, OutputFormat::Jpeg]
        .map(|format| replica(640, format, 40_000));
    let mut scene = TestNode::new(10_000_000, true);
    scene.want(1, avif);
    let acceptable = [avif.version, webp.version, jpeg.version];
    let mut route = |held| scene.placer.route(id(1), &acceptable, &[held], None, scene.now);
    assert_eq!(route(webp), MissRoute::Cached(webp.version));
    assert_eq!(route(jpeg), MissRoute::Upstream(Some(Version::Original)));
}

#[test]
fn the_plan_makes_what_is_wanted_often_from_what_is_held_and_never_from_the_origin() {
    let (mut scene, wanted) =
        (TestNode::new(500_000, true), replica(640, OutputFormat::Avif, 40_000));
    let large = replica(1920, OutputFormat::Avif, 200_000);
    scene.want(1, wanted);
    scene.offer(id(1), large);
    assert_eq!(scene.plan(), None, "it was wanted only once");
    (0..20).for_each(|_| scene.want(2, wanted));
    assert_eq!(scene.plan(), None, "only the origin has it");
    (0..20).for_each(|_| scene.want(1, wanted));
    let derive = Move::Derive { object: id(1), from: large.version, to: wanted.version };
    assert_eq!(scene.plan(), Some(derive));
    scene.offer(id(1), wanted);
    assert_eq!(scene.plan(), None);
}

#[test]
fn demand_survives_a_restart() {
    let (mut before, small) =
        (TestNode::new(20_000, true), replica(320, OutputFormat::Avif, 10_000));
    (0..60).for_each(|step| before.request(step % 2, small));
    let saved = SavedDemand { at: Moment(0), state: save(&mut (&mut before.placer, before.now)) }
        .to_record();
    let saved = SavedDemand::from_record(FormatVersion::CURRENT, &saved).unwrap();

    let mut after = TestNode::new(20_000, true);
    load(&mut (&mut after.placer, after.now), &saved.state, Duration::from_secs(60));
    let restored = (0..3).map(|object| after.placer.restore(id(object), small, after.now));
    assert_eq!(restored.collect::<Vec<_>>(), [true, true, false]);
    (0..5).for_each(|_| after.request(7, small));
    assert!(!after.holds(7, small));
}
