//! Placement's tests, which share the helpers in `fixtures`. `parts` tries each job alone, `single`
//! and `pair` play scenes on one node and on two, `siblings` those of speculative copies, and
//! `slices` bounds each hold of the lock. `packing` shows that idle records lose nothing.

mod fixtures;
mod misses;
mod packing;
mod pair;
mod parts;
mod siblings;
mod single;
mod slices;
