//! `cooperative`: which nodes take a new version and what each gives up, for the least total loss.

use super::{Decision, Evaluator, Host, Node, Object, en_route};

/// Chooses the `hosts` that keep `version`, given `object.held`, and what each gives up. Never at a net loss.
pub fn decide(evaluator: &mut Evaluator, nodes: &[Node], object: &Object, version: usize, hosts: &[Host]) -> Decision {
    en_route::decide(evaluator, nodes, object, version, hosts)
}
