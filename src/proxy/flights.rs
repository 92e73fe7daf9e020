//! Lets many requests share one piece of work.

use std::hash::Hash;
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

/// A flight stays open to newcomers for as long as anyone holds it, even after it has landed. So an
/// original that the store did not keep still serves every request that overlaps its transcodes.
pub struct Flights<K: Hash + Eq, V>(Arc<Table<K, V>>);

type Table<K, V> = Mutex<HashMap<K, Weak<Flight<K, V>>>>;

type Joined<K, V> = (Arc<Flight<K, V>>, Option<Pilot<K, V>>);

pub struct Flight<K: Hash + Eq, V> {
    key: K,
    table: Arc<Table<K, V>>,
    state: watch::Sender<State<V>>,
}

enum State<V> {
    Flying,
    Landed(V),
    Abandoned,
}

/// The right to do a flight's work. Dropping it frees the waiters, whatever went wrong.
pub struct Pilot<K: Hash + Eq, V>(Arc<Flight<K, V>>);

impl<K: Hash + Eq + Clone, V> Flights<K, V> {
    /// The flight for `key`, and its pilot's seat if it is new.
    pub fn join(&self, key: K) -> Joined<K, V> {
        let mut table = self.0.lock();
        if let Some(flight) = table.get(&key).and_then(Weak::upgrade) {
            return (flight, None);
        }
        let flight =
            Arc::new(Flight { key: key.clone(), table: self.0.clone(), state: watch::Sender::new(State::Flying) });
        table.insert(key, Arc::downgrade(&flight));
        (flight.clone(), Some(Pilot(flight)))
    }
}

impl<K: Hash + Eq, V> Default for Flights<K, V> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K: Hash + Eq, V> Flight<K, V> {
    /// `None` if the pilot gave up.
    pub async fn landing(&self) -> Option<V>
    where
        V: Clone,
    {
        match &*self.state.subscribe().wait_for(|state| !matches!(state, State::Flying)).await.ok()? {
            State::Landed(value) => Some(value.clone()),
            State::Flying | State::Abandoned => None,
        }
    }

    /// The next request for this key starts another flight.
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

impl<K: Hash + Eq, V> Pilot<K, V> {
    pub fn land(&self, value: V) {
        self.0.state.send_replace(State::Landed(value));
    }

    pub fn close(&self) {
        self.0.close();
    }
}

impl<K: Hash + Eq, V> Drop for Pilot<K, V> {
    fn drop(&mut self) {
        if matches!(*self.0.state.borrow(), State::Flying) {
            self.0.close();
            self.0.state.send_replace(State::Abandoned);
        }
    }
}
