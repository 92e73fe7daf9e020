//! Lets many requests share one piece of work: the first leads, and the others wait for its result.

use std::hash::Hash;
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

/// A flight stays open to newcomers for as long as anyone holds it, even after it has its result.
/// So an original that the store did not keep still serves every request that overlaps its
/// transcodes.
pub struct SingleFlight<K: Hash + Eq, V>(Arc<Table<K, V>>);

type Table<K, V> = Mutex<HashMap<K, Weak<Flight<K, V>>>>;

type Joined<K, V> = (Arc<Flight<K, V>>, Option<Leader<K, V>>);

pub struct Flight<K: Hash + Eq, V> {
    key: K,
    table: Arc<Table<K, V>>,
    state: watch::Sender<FlightState<V>>,
}

enum FlightState<V> {
    Pending,
    Done(V),
    Abandoned,
}

/// The duty to do a flight's work. Dropping it frees the waiters, whatever went wrong.
pub struct Leader<K: Hash + Eq, V>(Arc<Flight<K, V>>);

impl<K: Hash + Eq + Clone, V> SingleFlight<K, V> {
    /// The flight for `key`, and the duty to lead it if it is new.
    pub fn join(&self, key: K) -> Joined<K, V> {
        let mut table = self.0.lock();
        if let Some(flight) = table.get(&key).and_then(Weak::upgrade) {
            return (flight, None);
        }
        let state = watch::Sender::new(FlightState::Pending);
        let flight = Arc::new(Flight { key: key.clone(), table: self.0.clone(), state });
        table.insert(key, Arc::downgrade(&flight));
        (flight.clone(), Some(Leader(flight)))
    }

    pub fn is_open(&self, key: &K) -> bool {
        self.0.lock().contains_key(key)
    }
}

impl<K: Hash + Eq, V> Default for SingleFlight<K, V> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K: Hash + Eq, V> Flight<K, V> {
    /// Waits for the leader's result. There is none if the leader gave up.
    pub async fn result(&self) -> Option<V>
    where
        V: Clone,
    {
        match &*self
            .state
            .subscribe()
            .wait_for(|state| !matches!(state, FlightState::Pending))
            .await
            .ok()?
        {
            FlightState::Done(value) => Some(value.clone()),
            FlightState::Pending | FlightState::Abandoned => None,
        }
    }

    /// Makes the next request for this key start another flight.
    pub fn close(&self) {
        let mut table = self.table.lock();
        if table.get(&self.key).is_some_and(|open| std::ptr::eq(open.as_ptr(), self)) {
            table.remove(&self.key);
        }
    }
}

impl<K: Hash + Eq, V> Drop for Flight<K, V> {
    fn drop(&mut self) {
        self.close();
    }
}

impl<K: Hash + Eq, V> Leader<K, V> {
    pub fn publish(&self, value: V) {
        self.0.state.send_replace(FlightState::Done(value));
    }

    pub fn close(&self) {
        self.0.close();
    }

    /// Returns a test of whether anyone but the leader still holds the flight.
    pub fn has_followers(&self) -> impl Fn() -> bool + use<K, V> {
        let flight = Arc::downgrade(&self.0);
        move || flight.strong_count() > 1
    }
}

impl<K: Hash + Eq, V> Drop for Leader<K, V> {
    fn drop(&mut self) {
        if matches!(*self.0.state.borrow(), FlightState::Pending) {
            self.0.close();
            self.0.state.send_replace(FlightState::Abandoned);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_result_serves_newcomers_for_as_long_as_anyone_holds_the_flight() {
        let flights = SingleFlight::default();
        let (held, leader) = flights.join("key");
        leader.unwrap().publish(7);
        let (late, leader) = flights.join("key");
        assert_eq!((late.result().await, leader.is_none()), (Some(7), true));
        drop((held, late));
        assert!(flights.join("key").1.is_some());
    }

    #[tokio::test]
    async fn a_leader_that_gives_up_frees_its_followers() {
        let flights = SingleFlight::<_, ()>::default();
        let ((_, leader), (follower, _)) = (flights.join("key"), flights.join("key"));
        drop(leader);
        assert!(follower.result().await.is_none() && flights.join("key").1.is_some());
    }
}
