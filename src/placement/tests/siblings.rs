//! Scenes for speculative copies, with a parent and several children.

use std::ops::Range;
use std::time::Duration;

use super::fixtures::{PHOTO, TestNode, id, replica};
use crate::model::units::Bandwidth;
use crate::model::{OutputFormat, Replica, Version};
use crate::placement::inventory::CopyLedger;
use crate::placement::messages::SpeculativeCopy;
use crate::placement::{Coordinator, LinkSettings, Move, NodeId, PlacementSettings, Placer};
use crate::wire::{FormatVersion, StreamMessage, stream};

const ROOMY: u64 = 1 << 40;

fn small() -> Replica {
    replica(320, OutputFormat::Avif, 10_000)
}

fn large() -> Replica {
    replica(1280, OutputFormat::Avif, 90_000)
}

struct Family {
    parent: TestNode,
    children: Vec<TestNode>,
    settings: PlacementSettings,
    format: FormatVersion,
    now: Duration,
}

impl Family {
    fn new(children: usize, capacity: u64, settings: PlacementSettings) -> Self {
        let (parent, format) = (TestNode::new(ROOMY, true), FormatVersion::CURRENT);
        let mut family =
            Self { parent, children: Vec::new(), settings, format, now: Duration::ZERO };
        (0..children).for_each(|_| family.add_child(capacity));
        family.tick();
        family
    }

    /// Two children whose visitors have asked for the same 100 photos.
    fn alike(capacity: u64, settings: PlacementSettings) -> Self {
        let mut family = Self::new(2, capacity, settings);
        (0..100).for_each(|object| {
            (0..2).for_each(|child| family.request(child, object..object + 1, small()))
        });
        family.tick();
        family
    }

    fn add_child(&mut self, capacity: u64) {
        let mut placer = Placer::new(
            child_id(self.children.len()),
            capacity,
            &self.settings,
            LinkSettings::default(),
            false,
        );
        let mut coordinator = Coordinator::new(&self.settings);
        coordinator.parent_joined(&mut (&mut placer, self.now));
        self.children.push(TestNode {
            placer,
            coordinator,
            now: self.now,
            ..TestNode::new(0, false)
        });
    }

    fn request(&mut self, child: usize, objects: Range<u32>, wanted: Replica) {
        for object in objects {
            if !self.children[child].holds(object, wanted) {
                self.parent.placer.describe(
                    id(object),
                    Some(&PHOTO),
                    Some(&"/photo.jpg".into()),
                    self.now,
                );
                self.parent.placer.count(
                    id(object),
                    wanted.version,
                    1,
                    Some(child_id(child)),
                    self.now,
                );
                self.parent.offer(
                    id(object),
                    Replica { version: Version::Original, bytes: PHOTO.bytes, ..wanted },
                );
                self.parent.offer(id(object), wanted);
            }
            self.children[child].request(object, wanted);
        }
    }

    /// Runs an interval, with all the copies that it allows.
    fn tick(&mut self) {
        self.now += self.settings.interval.0;
        let (now, format) = (self.now, self.format);
        let carry = |message| stream::decode(format, &stream::encode(format, &message));
        let (above, lock) = (&mut self.parent.coordinator, &mut (&mut self.parent.placer, now));
        for (number, child) in self.children.iter_mut().enumerate() {
            let report = child.coordinator.report(&mut (&mut child.placer, now));
            let Some(StreamMessage::Report(report)) = carry(StreamMessage::Report(report)) else {
                panic!()
            };
            above.absorb(lock, child_id(number), &report);
        }
        above.snapshot(lock);
        for (NodeId(number), plan) in above.adopt(lock, &Default::default()) {
            let child = &mut self.children[number as usize - 2];
            let Some(StreamMessage::Plan(plan)) = carry(StreamMessage::Plan(plan)) else {
                panic!()
            };
            child.coordinator.adopt(&mut (&mut child.placer, now), &plan);
            child.now = now;
            make_copies(child);
        }
    }

    fn held(&self, child: usize, objects: Range<u32>, wanted: Replica) -> usize {
        objects.filter(|&object| self.children[child].holds(object, wanted)).count()
    }
}

fn child_id(number: usize) -> NodeId {
    NodeId(number as u64 + 2)
}

fn make_copies(node: &mut TestNode) {
    while let Some(step) = node.placer.next_copy(node.now) {
        let (Move::Fetch { object, version, .. } | Move::Derive { object, to: version, .. }) = step
        else {
            panic!()
        };
        node.placer.describe(object, Some(&PHOTO), None, node.now);
        node.offer(
            object,
            [small(), large()].into_iter().find(|known| known.version == version).unwrap(),
        );
        node.placer.end_copy(&step);
    }
}

fn ledger(node: &TestNode) -> CopyLedger {
    node.placer.inspect(node.now).status().copies
}

#[test]
fn what_one_sibling_is_asked_for_is_copied_to_a_like_one_and_counted_when_used() {
    let mut family = Family::alike(ROOMY, PlacementSettings::default());
    family.request(0, 100..110, small());
    family.tick();
    assert_eq!(family.held(1, 100..110, small()), 10);
    family.request(1, 100..104, small());
    family.request(1, 100..104, small());
    family.children[1].placer.dropped(id(109), None);
    let copies = ledger(&family.children[1]);
    assert_eq!((copies.made, copies.used, copies.wasted), (10, 4, 1));
    // The link is taken to be 20 ms long, and 10 kB take 0.4 ms on it.
    assert!((copies.saved_ms - 4.0 * 20.4).abs() < 0.1, "{copies:?}");
}

#[test]
fn a_sibling_with_another_catalogue_neither_fills_the_others_nor_is_filled() {
    let mut family = Family::new(3, ROOMY, PlacementSettings::default());
    for (child, objects) in [(0, 0..200), (1, 0..200), (2, 1000..1200)] {
        family.request(child, objects, small());
    }
    family.tick();
    family.request(0, 200..210, small());
    family.tick();
    assert_eq!([0, 1, 2].map(|child| ledger(&family.children[child]).made), [0, 10, 0]);
}

#[test]
fn a_crawl_soon_stops_being_copied_even_between_like_siblings() {
    let mut family = Family::alike(ROOMY, PlacementSettings::default());
    for round in 1..=10 {
        (0..2).for_each(|child| {
            family.request(
                child as usize,
                (round * 2 + child) * 200..(round * 2 + child + 1) * 200,
                small(),
            )
        });
        family.tick();
    }
    assert!(
        family.children.iter().all(|child| ledger(child).made < 100),
        "{:?}",
        ledger(&family.children[0])
    );
}

#[test]
fn a_copy_displaces_no_replica_and_is_the_first_to_go() {
    let mut family = Family::alike(120 * small().bytes, PlacementSettings::default());
    family.request(0, 100..140, small());
    (0..3).for_each(|_| family.tick());
    assert_eq!((family.held(1, 0..100, small()), family.held(1, 100..140, small())), (100, 20));
    family.request(1, 500..520, small());
    assert_eq!(
        [0..100, 100..140, 500..520].map(|objects| family.held(1, objects, small())),
        [100, 0, 20]
    );
    assert_eq!(ledger(&family.children[1]).wasted, 20);
}

#[test]
fn a_copy_is_neither_named_as_a_victim_nor_hides_the_replicas_that_are() {
    let settings = PlacementSettings { victims: 4, ..PlacementSettings::default() };
    let mut family = Family::alike(ROOMY, settings);
    let victims = |family: &mut Family| {
        let hop = family.children[1].placer.ask(id(999), None, family.now).hops.remove(0);
        hop.victims.iter().map(|victim| victim.bytes).collect::<Vec<_>>()
    };
    assert_eq!(victims(&mut family), [small().bytes; 4]);
    family.request(0, 100..106, large());
    family.tick();
    assert_eq!(family.held(1, 100..106, large()), 6);
    assert_eq!(victims(&mut family), [small().bytes; 4]);
}

#[test]
fn a_copy_from_above_is_passed_on_to_each_child_by_its_share_of_the_visitors() {
    let mut family = Family::alike(ROOMY, PlacementSettings::default());
    for (object, chance) in [(200, 0.5), (201, 0.06)] {
        family.parent.placer.copies.enqueue(SpeculativeCopy {
            object: id(object),
            locator: Some("/photo.jpg".into()),
            version: small().version,
            bytes: small().bytes,
            chance,
            saving: 30.0,
        });
    }
    family.parent.now = family.now;
    make_copies(&mut family.parent);
    family.tick();
    // Half of the second one's chance is too little for either child.
    for child in 0..2 {
        assert_eq!([200..201, 201..202].map(|object| family.held(child, object, small())), [1, 0]);
    }
}

#[test]
fn copies_keep_to_the_budget_and_the_bandwidth() {
    let made = |settings| {
        let mut family = Family::alike(ROOMY, settings);
        family.request(0, 100..150, small());
        family.tick();
        ledger(&family.children[1]).made
    };
    assert_eq!(made(PlacementSettings::default()), 50);
    assert_eq!(made(PlacementSettings { move_budget: 0.0, ..Default::default() }), 0);
    // Ten seconds at this rate carry five copies, and a sixth may overdraw the budget.
    assert_eq!(
        made(PlacementSettings { move_bandwidth: Some(Bandwidth(5100.0)), ..Default::default() }),
        6
    );
}

#[test]
fn a_child_that_joins_a_busy_tree_is_filled_with_the_most_wanted_first() {
    let mut family = Family::new(1, ROOMY, PlacementSettings::default());
    family.request(0, 0..60, small());
    (0..8).for_each(|_| family.request(0, 40..60, small()));
    family.tick();
    family.add_child(20 * small().bytes);
    family.add_child(ROOMY);
    family.tick();
    assert_eq!((family.held(1, 40..60, small()), family.held(2, 0..60, small())), (20, 60));
}

#[test]
fn a_newcomer_is_filled_in_every_interval_though_it_reports_while_the_plan_is_being_solved() {
    let mut family = Family::new(1, ROOMY, PlacementSettings::default());
    (0..2).for_each(|_| family.request(0, 0..2100, small()));
    family.tick();
    family.add_child(ROOMY);
    let (now, newcomer) = (family.now, &mut family.children[1]);
    let (above, lock) = (&mut family.parent.coordinator, &mut (&mut family.parent.placer, now));
    let mut report = || newcomer.coordinator.report(&mut (&mut newcomer.placer, now));
    above.absorb(lock, child_id(1), &report());
    let offered = [(); 2].map(|()| {
        above.snapshot(lock);
        above.absorb(lock, child_id(1), &report());
        let parts = above.adopt(lock, &Default::default());
        parts.iter().find(|(child, _)| *child == child_id(1)).unwrap().1.copies.len()
    });
    assert_eq!(offered, [1024; 2]);
}

#[test]
fn a_child_of_the_first_format_version_is_offered_nothing() {
    let mut family =
        Family { format: FormatVersion::V1, ..Family::alike(ROOMY, PlacementSettings::default()) };
    family.request(0, 100..110, small());
    family.tick();
    assert_eq!(family.held(1, 100..110, small()), 0);
}

#[test]
fn a_node_makes_the_version_that_visitors_to_other_pictures_went_on_to_ask_for() {
    for (followed, made) in [(50, 10), (0, 0)] {
        let mut node = TestNode::new(ROOMY, true);
        for object in 0..60 {
            node.request(object, small());
            node.offer(
                id(object),
                Replica { version: Version::Original, bytes: PHOTO.bytes, ..small() },
            );
            node.request(object, if object < followed { large() } else { small() });
        }
        // The large version is common either way.
        (100..120).for_each(|object| node.request(object, large()));
        node.now += Duration::from_secs(10);
        node.coordinator.snapshot(&mut (&mut node.placer, node.now));
        make_copies(&mut node);
        assert_eq!((50..60).filter(|&object| node.holds(object, large())).count(), made);
    }
}
