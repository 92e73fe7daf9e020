//! Cooperation on a miss. An [`Ask`] carries upstream what the nodes on the way hold, want and
//! charge. The node that answers chooses which of them keep the answer, and says so in [`Advice`].

use smallvec::SmallVec;

use super::forecast::Forecaster;
use super::inventory::{Inventory, MOST_NAMED};
use super::messages::{Advice, Ask, AskHop, Holding, Keeper, MOST_VICTIMS, NextVictim};
use super::numbers::sanitize;
use super::problem::Scope;
use super::record::ObjectRecord;
use super::settings::{PlacementSettings, Replacement};
use super::table::WorkQueue;
use super::tree::{HERE, MOST_ABOVE, SELF};
use super::valuer::{Valuer, price_as_ranked};
use crate::model::{ObjectId, Replica};
use crate::solver::{Evaluator, Host, Victim, cooperative, en_route};

/// The most versions that a child gives its demand for, and that a parent gives pooled demand for.
const MOST_WANTED: usize = 3;
const MOST_POOLED: usize = 12;

/// Whether a node advises those below after it has offered the answer to its own store, or before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AdviceTiming {
    AfterOffer,
    /// The body streams down as it arrives, so this node is still one of those that may keep it.
    BeforeOffer,
}

/// Writes this node's hop in front of those of the nodes `below`. `planned` says that the request
/// is one of this node's own moves, and `victims` how many of its next victims it names.
pub fn write_ask(
    valuer: &mut Valuer<'_>,
    object: ObjectId,
    planned: bool,
    victims: usize,
    below: Option<&Ask>,
) -> Ask {
    let price = valuer.price();
    let victims = valuer.next_victims(victims, valuer.inventory.table.find(object));
    let Inventory { table, tree, .. } = &*valuer.inventory;
    let (here, traffic) = (tree.here(), tree.traffic.max(1e-9));
    let mut hop = AskHop {
        node: here.tag,
        price: price / traffic,
        free_kib: (valuer.inventory.idle() >> 10).try_into().unwrap_or(u32::MAX),
        backlog_ms: here.backlog as u16,
        planned,
        held: Vec::new(),
        victims,
    };
    let mut wants = Vec::new();
    if let Some(record) = table.find(object).map(|at| &table[at]) {
        let held = record.replicas(SELF).take(MOST_NAMED);
        hop.held.extend(held.map(|(_, slot)| Holding::from(record.slots[slot].replica())));
        let scale = record.decay_at(valuer.age) / traffic;
        let wanted = record.most_wanted(if record.seen > 2 { MOST_WANTED } else { 0 });
        wants.extend(wanted.map(|(version, count)| (version, count * scale)));
    }
    let lower = below.iter().flat_map(|ask| &ask.hops).take(MOST_ABOVE - 1);
    let lower =
        lower.filter(|hop| hop.held.len() <= MOST_NAMED && hop.victims.len() <= MOST_VICTIMS);
    Ask { hops: std::iter::once(hop).chain(lower.cloned()).collect(), wants }
}

/// Takes in what the nodes below say of themselves and of the object `at`.
pub fn read_ask(Inventory { table, tree, .. }: &mut Inventory, at: usize, ask: &Ask) {
    let record = &mut table[at];
    for (index, hop) in tree.way(ask.hops.iter().map(|hop| hop.node)).into_iter().zip(&ask.hops) {
        let node = &mut tree.nodes[index];
        (node.price, node.free) =
            (sanitize(hop.price), (u64::from(hop.free_kib) << 10).min(node.capacity));
        // A list that may have been cut short says nothing of what it lacks.
        if hop.held.len() < MOST_NAMED {
            record.set_holders(1 << index, hop.held.iter().map(|&held| (1 << index, held.into())));
        }
    }
    // If this node has forgotten the object, the child's demand is better than none.
    let child = ask.hops.first().and_then(|hop| tree.child(hop.node));
    if let (Some(child), 0..=1) = (child, record.seen) {
        for &(name, share) in ask.wants.iter().take(MOST_WANTED) {
            if let Some(slot) = record.checked_slot(name) {
                let count = &mut record.slots[slot].count;
                *count = count.max(sanitize(share).min(1.0) * tree.traffic_at(child));
                record.seen = 3;
            }
        }
    }
}

/// Takes in what the parent says is held upstream, and the demand that it has pooled.
pub fn read_advice(inventory: &mut Inventory, at: usize, advice: &Advice) {
    inventory.set_held_above(at, &advice.above);
    if advice.pooled.is_empty() {
        return;
    }
    // The parent's figures replace this node's own, since they include all that it has reported.
    let record = &mut inventory.table[at];
    for &(name, share) in advice.pooled.iter().take(MOST_POOLED) {
        if let Some(slot) = record.checked_slot(name) {
            record.slots[slot].count = sanitize(share).min(1.0) * inventory.tree.traffic;
        }
    }
    record.seen = record.seen.max(advice.seen);
}

/// What keeping an answer would cost the node that advises.
struct OwnRoom {
    idle: u64,
    price: f32,
    victims: Vec<NextVictim>,
}

/// Chooses the keepers of an answer, by the `placement.replacement` algorithm.
pub struct Advisor {
    replacement: Replacement,
    /// How many of its next victims this node names.
    pub victims: usize,
    evaluator: Evaluator,
}

impl Advisor {
    pub fn new(settings: &PlacementSettings) -> Self {
        Self {
            replacement: settings.replacement,
            victims: settings.victims.into(),
            evaluator: Evaluator::default(),
        }
    }

    /// Writes the advice that goes down with `sent`, a version of the object `at`. If a node
    /// `above` has chosen the keepers, its choice is passed on.
    pub fn advise(
        &mut self,
        valuer: &mut Valuer<'_>,
        at: usize,
        sent: Replica,
        above: Option<&Advice>,
        below: &Ask,
        timing: AdviceTiming,
    ) -> Advice {
        read_ask(valuer.inventory, at, below);
        let price = price_as_ranked(valuer.inventory, valuer.age);
        let Inventory { table, tree, .. } = &mut *valuer.inventory;
        let way = tree.way(below.hops.iter().map(|hop| hop.node));
        let way: SmallVec<[(usize, &AskHop); 4]> = way.into_iter().zip(&below.hops).collect();
        // Unless every node on the way is known, each is left to decide for itself.
        let slot = table[at].slot(sent.version).filter(|_| way.len() == below.hops.len());

        let mut advice = Advice::default();
        if let (Some(slot), Some(&(child, _))) = (slot, way.first()) {
            let (known, tag) = (&mut table[at].slots[slot], tree.here().tag);
            if !known.is_here() {
                (known.bytes, known.loss) = (sent.bytes, sent.loss);
            }
            // A node that was to keep it and did not leaves the choice open again.
            let may_keep = known.is_here()
                || timing == AdviceTiming::BeforeOffer && sent.bytes <= tree.here().capacity;
            let chosen = above.and_then(|advice| advice.keepers.as_ref());
            let chosen = chosen
                .filter(|keepers| may_keep || keepers.iter().all(|keeper| keeper.node != tag));
            let keepers = match chosen {
                Some(keepers) => keepers
                    .iter()
                    .filter(|keeper| keeper.node != tag)
                    .take(MOST_ABOVE)
                    .cloned()
                    .collect(),
                None => {
                    let here = may_keep.then(|| OwnRoom {
                        idle: valuer.inventory.idle(),
                        price,
                        victims: valuer.next_victims(self.victims, Some(at)),
                    });
                    self.choose_keepers(
                        valuer.forecaster(),
                        &valuer.inventory.table[at],
                        slot,
                        &way,
                        here,
                    )
                }
            };
            // The nodes are taken to do as expected. Their next reports will say if any did not.
            for &(node, hop) in &way {
                let has_room = u64::from(hop.free_kib) << 10 >= sent.bytes;
                if has_room || hop.planned || keepers.iter().any(|keeper| keeper.node == hop.node) {
                    valuer.inventory.table[at].slots[slot].holders |= 1 << node;
                }
            }
            advice.keepers = Some(keepers);
            pool_demand(valuer.forecaster(), &valuer.inventory.table[at], child, &mut advice);
        }
        valuer.rerank(at);
        if valuer.mark_reliable(at, price) {
            valuer.inventory.table.push(WorkQueue::Unannounced, at);
        }
        advice.above = valuer.inventory.reliable(at);
        advice
    }

    /// Weighs the nodes on the `way` down, each by its victims or its price, and this one if its
    /// room is given as `here`. A replica here may move down, for the room that this frees.
    fn choose_keepers(
        &mut self,
        model: Forecaster<'_>,
        record: &ObjectRecord,
        slot: usize,
        way: &[(usize, &AskHop)],
        here: Option<OwnRoom>,
    ) -> Vec<Keeper> {
        let (tree, forecast) = (model.tree, model.forecast(record));
        let scope = Scope::new(tree, way.last().map_or(SELF, |&(node, _)| tree.nodes[node].path));
        let is_source =
            |row: usize| row == slot || record.slots.get(row).is_some_and(|slot| slot.holders != 0);
        let mut object = scope.object(&forecast, record, is_source);
        let bytes = record.slots[slot].bytes;
        let fitting = way.iter().filter(|(node, _)| bytes <= tree.nodes[*node].capacity);
        let below = fitting
            .map(|&(node, hop)| (node, tree.nodes[node].free, tree.rent(node), &hop.victims));
        // An answer that is already held here has taken its room, which must be paid for.
        let idle = |here: &OwnRoom| if record.slots[slot].is_here() { 0 } else { here.idle };
        let here = here.as_ref().map(|here| (HERE, idle(here), here.price, &here.victims));
        let rooms: SmallVec<[_; 4]> = below
            .chain(here)
            .map(|(node, free, price, named)| {
                (node, free as f64, price, losses(named, tree.traffic_at(node)))
            })
            .collect();
        let hosts = rooms.iter().map(|(node, free, price, victims)| {
            // What is not named comes later in the order of eviction, so it is worth no less.
            let price = victims
                .iter()
                .map(|victim| victim.loss / victim.size)
                .fold(f64::from(*price), f64::max);
            Host { node: scope.index(*node), free: *free, victims, price }
        });
        let hosts: SmallVec<[Host; 4]> = hosts.collect();
        object
            .held
            .retain(|held| held.version != slot || hosts.iter().all(|host| host.node != held.node));
        let decide = match self.replacement {
            Replacement::Cooperative => cooperative::decide,
            Replacement::EnRoute => en_route::decide,
        };
        let decision = decide(&mut self.evaluator, &scope.nodes, &object, slot, &hosts);
        let keepers = way.iter().filter_map(|&(node, hop)| {
            let keep = decision.keeps.iter().find(|keep| keep.node == scope.index(node))?;
            let gives_up = keep.drops.iter().map(|&row| forecast.rows[row].version).collect();
            Some(Keeper { node: hop.node, gives_up })
        });
        keepers.collect()
    }
}

/// What evicting each victim would lose, at a node through which `traffic` passes.
fn losses(named: &[NextVictim], traffic: f32) -> Vec<Victim> {
    let victim = |named: &NextVictim| {
        let size = named.bytes.clamp(1, 1 << 50) as f64;
        Victim { size, loss: f64::from(sanitize(named.worth)) * f64::from(traffic) * size }
    };
    named.iter().take(MOST_VICTIMS).map(victim).collect()
}

/// Gives a child that sees only part of the traffic the benefit of the rest.
fn pool_demand(model: Forecaster<'_>, record: &ObjectRecord, child: usize, advice: &mut Advice) {
    let traffic = model.tree.traffic_at(child);
    if traffic > 0.0 && traffic < 0.8 * model.tree.traffic {
        let scale = model.branch_share(record, child) / traffic;
        advice.pooled.extend(
            record.most_wanted(MOST_POOLED).map(|(version, count)| (version, count * scale)),
        );
        advice.seen = record.seen;
    }
}
