//! Packing records changes no decision.

use super::fixtures::{TestNode, id, replica};
use crate::model::OutputFormat;

#[test]
fn a_node_that_packs_every_record_after_every_step_decides_as_one_that_packs_none() {
    let [mut packing, mut plain] = [(); 2].map(|()| TestNode::new(1_500_000, true));
    let mut random = fastrand::Rng::with_seed(1);
    for step in 0..2000 {
        let (object, width) = (random.u32(..15) * random.u32(1..15), 160 << random.u32(..3));
        let wanted = replica(width, OutputFormat::Webp, u64::from(width) * 60);
        for node in [&mut packing, &mut plain] {
            node.placer.inventory.table.most_ghosts = 20;
            node.request(object, wanted);
        }
        packing.placer.inventory.table.pack_idle(0, usize::MAX);
        if step % 500 == 499 {
            assert_eq!(packing.plan(), plain.plan());
        }
        assert_eq!(packing.store, plain.store);
    }
    let record = |node: &TestNode, object| {
        let table = &node.placer.inventory.table;
        format!("{:?}", table.find(id(object)).map(|at| &table[at]))
    };
    (0..200).for_each(|object| assert_eq!(record(&packing, object), record(&plain, object)));
    assert!(plain.store.len() > 20);
}
